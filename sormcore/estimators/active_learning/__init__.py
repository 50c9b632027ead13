"""Active learning: a Gaussian process learns g from calls that are made where the sign of g is most in doubt.

Source: Echard, Gayton and Lemaire (2011), "AK-MCS: an active learning reliability method combining Kriging
and Monte Carlo simulation". We depart from it in three ways. The population of candidates is an importance
sample, so that a small Pf costs no more. Learning stops when the probability that may be misclassified meets
the target, and predictions have held at fresh calls. And probes look for failure regions that the surrogate
knows nothing of.

If the surrogate does not settle, samples of g correct it, after the idea of Dubourg, Sudret and Deheeger
(2013), "Metamodel-based importance sampling for structural reliability analysis".

Read `estimate` first, and then the loop in `learning`.
"""
