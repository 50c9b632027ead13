# @package _global_
# Plain Monte Carlo far enough to resolve β = 6. It needs a cluster: about 1,000 core-hours.
grid:
  beta: ${linspace:0,6,25}
  n: [51, 201, 501]
  trace: [1, 2, 5]
  spectrum: [cubic, uniform]
methods: [exact, monte_carlo, importance_sampling]
options:
  monte_carlo: {samples: 3e11}
  importance_sampling: {samples: 1e8}
