"""The sizes that meet a target at the least cost: reliability-based design optimisation.

A "design" is one value of each size, held as a point of a `DesignSpace`. Start reading at `search.py`.
"""
