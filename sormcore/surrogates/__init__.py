"""Cheap approximations that are fitted to the calls of g: a Gaussian process, and a classifier."""
