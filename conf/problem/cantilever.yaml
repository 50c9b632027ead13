# The tip deflection of a steel cantilever, from the finite-element program CalculiX. Units are N and mm.
# `ccx` must be on the PATH; Debian's package is calculix-ccx. The true Pf is 7.84e-4.
parameters:
  limit: 20     # on the deflection
  depth: 100
variables:
  P: {distribution: gumbel, mean: 3000, cov: 0.2}           # load at the tip
  E: {distribution: lognormal, mean: 210000, cov: 0.05}     # Young's modulus
  b: {distribution: normal, mean: 50, std: 1.5}             # breadth
  h: {distribution: normal, mean: depth, std: 3}
  L: {distribution: normal, mean: 2000, std: 20}            # length
model:
  command: ccx cantilever
  templates: [cantilever.inp]
  outputs:
    w: {file: cantilever.dat, pattern: '^ *9 +\S+ +(\S+)'}  # node 9: its second displacement
  timeout: 60
limit_state: limit - w
