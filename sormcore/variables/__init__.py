"""Random variables: marginals, their dependence, and the map to standard normal space."""
