# @package _global_
# Adhikari (2005), Figure 4: n − 1 = 200.
defaults: [adhikari2005_case1, _self_]
grid: {n: 201}
