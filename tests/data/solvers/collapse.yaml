parameters: {depth: 100}
variables:
  P: {distribution: gumbel, mean: 32000, cov: 15%}
  E: {distribution: lognormal, mean: 210000, cov: 5%}
  fy: {distribution: lognormal, mean: 355, cov: 7%}
  h: {distribution: normal, mean: depth, std: 2}
model:
  command: ccx collapse
  templates: [collapse.inp]
  outputs:
    factor: {file: collapse.sta, pattern: '^ +1 +\d+ +\d+ +\d+ +(\S+)'}
  timeout: 20
limit_state: factor * 100000 - P
