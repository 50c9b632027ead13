# A cable of 100 ductile wires, whose strengths add up. With so many variables, the slight curvature that
# each one brings matters: FORM and Breitung's formula are far off. A sum of gamma variables is a gamma
# variable, so the true Pf is a one-dimensional integral.
parameters:
  mean_load: 85
variables:
  wire: {distribution: gamma, mean: 1, cov: 0.25, size: 100}
  load: {distribution: normal, mean: mean_load, std: 2.5}
limit_state: sum(wire) - load
