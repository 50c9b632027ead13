# @package _global_
# Adhikari (2004), Examples 1 to 5, case 1: few variables and a strongly curved surface.
grid:
  beta: ${linspace:0,5,21}
  n: 11
  trace: 10
  spectrum: cubic
methods:
  - exact
  - breitung
  - hohenbichler_rackwitz
  - least_squares
  - optimal_patnaik
  - optimal_pearson
  - mean_curvature
  - patnaik_integral
  - pearson_integral
  - patnaik_first_order
  - pearson_first_order
  - patnaik_second_order
  - exponential_series
  - fourier_series
  - fourier_sine
  - monte_carlo
options:
  monte_carlo: {samples: 3000}   # the paper's benchmark
