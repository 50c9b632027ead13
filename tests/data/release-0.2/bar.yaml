parameters: {area: 100}
variables:
  load: {distribution: normal, mean: 20000, std: 2000}
  fy: {distribution: normal, mean: 300, std: 20}
model:
  command: awk -f bar.awk bar.inp
  templates: [bar.inp]
  outputs:
    stress: {pattern: 'stress = (\S+)'}
limit_state: fy - stress
