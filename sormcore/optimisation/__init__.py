"""The value of one parameter at which Pf meets a target. `sizes` finds the cheapest values of several.

"The index" is the generalised reliability index, −Φ⁻¹(Pf). A "full solve" estimates Pf by the user's method
to the user's target error. A "guide" is a cheaper estimate of the index. Start reading at `search.py`.
"""
