# @package _global_
# Fiessler, Neumann and Rackwitz (1979), Figures 3 and 4: dimension and curvature.
grid:
  beta: [3, 7]
  n: [2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50]
  curvature: [-0.1, -0.05, -0.02, 0, 0.02, 0.05, 0.1]
  spectrum: equal
methods: [exact, form, breitung, hypersphere, chi_square_bound]
