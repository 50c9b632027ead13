variables:
  Fy: {distribution: lognormal, mean: 200, cov: 10%}
  k: {distribution: lognormal, mean: 10, cov: 20%}
  P: {distribution: gumbel, mean: 100, cov: 25%}
model:
  command: python push.py
  templates: [push.py]
  outputs:
    u: {file: disp.out, pattern: '^\S+ (\S+)'}
on_error: failure
limit_state: 35 - u
