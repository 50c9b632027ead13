"""Derivatives of Pf and of the design point, by each parameter, mean and standard deviation."""
