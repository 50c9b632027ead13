"""The value of a parameter at which Pf meets a target."""
