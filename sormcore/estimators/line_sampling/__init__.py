"""Line sampling: along a line parallel to α, the probability of failure is Φ(−root) for the root of g.

Source: Koutsourelakis, Pradlwarter and Schuëller (2004), "Reliability of structures in high dimensions, part
I: algorithms and applications". We depart from it in where the lines start. Their feet are not drawn from the
standard normal density, but where a sum of parabolas, one for each variable, says that the failures lie.

Read `estimate` first, and then `lines`.
"""
