# @package _global_
# Adhikari (2005), Figure 5: n − 1 = 500.
defaults: [adhikari2005_case1, _self_]
grid: {n: 501, trace: 2}
