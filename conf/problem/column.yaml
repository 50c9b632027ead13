# An eccentrically loaded steel column: the second example of Fiessler, Neumann and Rackwitz (1979).
# Units are N and mm. The paper gives no mean loads; 200000, 177000 and 97000 give its β of about 3.43
# at slenderness 40, 80 and 120. Its W lacks a length, and its g has a pole at the Euler load. This g has
# none, and counts buckling as failure.
parameters:
  slenderness: 80
  mean_load: 177000
variables:
  x1: {distribution: lognormal, mean: 320, std: 30}        # yield strength
  x2: {distribution: gumbel, mean: mean_load, cov: 0.15}   # load
  x3: {distribution: normal, mean: 160, std: 1.5}          # depth
  x4: {distribution: lognormal, mean: 7.8, std: 0.4}       # flange thickness
  x5: {distribution: lognormal, mean: 7.8, std: 0.4}       # flange thickness
  x6: {distribution: normal, mean: 82, std: 0.8}           # breadth
  x7: {distribution: normal, mean: 0, std: L / 1770}       # eccentricity
  x8: {distribution: normal, mean: 2.16e5, std: 5000}      # Young's modulus
define:
  L: 80 * slenderness
  A: (x4 + x5) * x6
  W: A * x3 / 2
  P_E: x8 * A * (pi * x3 / (2 * L))^2
limit_state: >
  min((1 - x2 / P_E) * (x1 - x2 / A) - x2 * abs(x7) / W,
      x1 * (1 - x2 / P_E))
