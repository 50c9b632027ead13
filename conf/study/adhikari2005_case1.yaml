# @package _global_
# Adhikari (2005), Figure 3: n − 1 = 35.
grid:
  beta: ${linspace:0,6,25}
  n: 36
  trace: 1
  spectrum: uniform
methods: [exact, breitung, hohenbichler_rackwitz, strict_asymptotic, weak_asymptotic, monte_carlo]
options:
  monte_carlo: {samples: 10000}   # the paper's benchmark
