# @package _global_
# Adhikari (2004), Examples 1 to 4, case 2: many variables.
defaults: [adhikari2004_case1, _self_]
grid:
  n: 51
  trace: 5
