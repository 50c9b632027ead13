# @package _global_
# Adhikari (2005), Figure 6: how the two asymptotic formulas converge in n.
grid:
  beta: [3, 4, 5, 6]
  n: [6, 11, 16, 21, 26, 36, 51, 71, 101, 141, 201, 281, 401, 501, 701, 1001]
  trace: 1
  spectrum: uniform
methods: [exact, breitung, hohenbichler_rackwitz, strict_asymptotic, weak_asymptotic]
