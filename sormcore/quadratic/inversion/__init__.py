"""Tail probabilities of a quadratic g, by inverting its Laplace transform along a contour.

With K(s) = ln E[exp(−sg)], P[g ≤ 0] = (1/2πi) ∫ exp(K(s)) ds/s, upward through any c > 0 at which K
exists. Through the saddle point of the integrand nothing cancels, so the relative accuracy is the same in
any tail. These modules import Numba: import them late.
"""
