variables:
  E: {distribution: lognormal, mean: 2.1e11, cov: 5%}
  I: {distribution: lognormal, mean: 4.6e-6, cov: 8%}
  P: {distribution: gumbel, mean: 3000, cov: 10%}
model:
  command: awk -f narrow.awk narrow.bdf
  templates: [narrow.bdf]
  outputs:
    w: {pattern: '^DISP.{12} *(\S+)'}
limit_state: 0.014 - w
