# @package _global_
# Fiessler, Neumann and Rackwitz (1979), Tables 2 and 3. Their three designs lie on this grid's antidiagonal.
problem: column
sweep:
  slenderness: [40, 80, 120]
  mean_load: [97000, 177000, 200000]
methods: [exact, form, breitung, hohenbichler_rackwitz, tvedt, hypersphere, chi_square_bound]
