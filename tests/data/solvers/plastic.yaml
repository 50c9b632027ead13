parameters: {limit: 0.01, depth: 100}
variables:
  P: {distribution: gumbel, mean: 32000, cov: 15%}
  E: {distribution: lognormal, mean: 210000, cov: 5%}
  fy: {distribution: lognormal, mean: 355, cov: 7%}
  h: {distribution: normal, mean: depth, std: 2}
model:
  command: ccx plastic
  templates: [plastic.inp]
  outputs:
    peeq: {file: plastic.dat, pattern: '^ *\d+ +\d +(\S+)$'}
  timeout: 20
on_error: failure
limit_state: limit - max(peeq)
