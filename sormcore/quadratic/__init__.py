"""The mathematics of the source papers: the failure probability of a paraboloid or a quadric.

This package can be read by itself, and knows nothing of limit states. Begin with `surfaces`, and then
`methods.classical`. `inversion` has the contour integrals behind the exact answer, and `samplers` the Monte
Carlo kernels. docs/methods.md gives each formula with its source.
"""
