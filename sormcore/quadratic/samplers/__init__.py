"""Monte Carlo on a paraboloid: draws of U, their sums for every β, and the blocks they come in."""
