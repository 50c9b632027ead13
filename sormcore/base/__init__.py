"""What every other part uses: argument checks, the normal distribution, Gaussian mixtures and compilation."""
