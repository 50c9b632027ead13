# The defaults. A cluster, a study and the overrides are laid over them, in that order.
name: demo
grid:
  beta: ${linspace:0,6,25}
  n: [11, 51, 201]
  trace: [1, 5]
  spectrum: [cubic, uniform]
  replicates: 1
methods:
  - exact
  - form
  - breitung
  - hohenbichler_rackwitz
  - strict_asymptotic
  - weak_asymptotic
  - monte_carlo
  - importance_sampling
options:
  monte_carlo: {samples: 1e6}
seed: 0
store: null
