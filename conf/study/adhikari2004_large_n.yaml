# @package _global_
# Adhikari (2004), Example 6: the Gaussian limit at n − 1 = 100 and 250.
grid:
  beta: ${linspace:0,5,21}
  n: [101, 251]
  trace: 1.5
  spectrum: cubic
methods: [exact, breitung, hohenbichler_rackwitz, strict_asymptotic, monte_carlo]
options:
  monte_carlo: {samples: 3000}   # the paper's benchmark
