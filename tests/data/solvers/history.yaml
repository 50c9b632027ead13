variables:
  k: {distribution: lognormal, mean: 40, cov: 10%}
  pga: {distribution: lognormal, mean: 2, cov: 30%}
model:
  command: python column.py
  templates: [column.py]
  outputs:
    u: {file: disp.out, pattern: '^\S+ (\S+)'}
limit_state: 0.45 - max(abs(u))
