# A strip footing on a clay layer whose stiffness varies with depth. The settlement adds up the compliance
# of 100 slices, and each slice bends the limit state a little. Together that is enough to put FORM and
# Breitung's formula far off, while the exact probability of the paraboloid holds.
parameters:
  length: 0.1     # m, over which the stiffness is correlated
  limit: 66       # mm
  thickness: 10   # m
variables:
  stiffness:      # MPa
    distribution: lognormal
    median: 20
    cov: 60%
    size: 100
    field: {kernel: exponential, length: length, span: [0, thickness]}
  pressure: {distribution: normal, mean: 85, cov: 5%}   # kPa
limit_state: limit - pressure * thickness * mean(1 / stiffness)
