parameters: {n: 4}
variables:
  P: {distribution: normal, mean: 10, std: 1}
model:
  command: cat bolts.txt
  templates: [bolts.txt]
  outputs: {w: {pattern: 'w=(\S+)'}, k: {pattern: 'n=(\S+)'}}
limit_state: 3 * k - w
