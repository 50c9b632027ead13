"""Code calibration: the factors that bring the indices of a table of cases closest to a target.

The factors minimise the weighted sum of (index − target)² over the cases, as in Ditlevsen and Madsen,
Structural Reliability Methods (1996), on code calibration. Each trial of the factors is an ordinary study,
which `rounds.py` runs. `search.py` chooses the next trial by the Gauss–Newton step of `least_squares.py`.
"""
