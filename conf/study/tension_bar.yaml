# @package _global_
# Fiessler, Neumann and Rackwitz (1979), Table 1.
problem: tension_bar
sweep:
  load: [5000, 10000, 20000, 30000, 40000, 50000]
methods: [exact, form, breitung, hohenbichler_rackwitz, tvedt, hypersphere, chi_square_bound]
solve: {target_error: 0.005}
