# A round bar in tension: the first example of Fiessler, Neumann and Rackwitz (1979). Units are N and mm.
parameters:
  load: 50000
variables:
  d: {distribution: normal, mean: 29, std: 3}     # diameter
  s: {distribution: normal, mean: 170, std: 25}   # yield strength
limit_state: pi / 4 * d^2 * s - load
