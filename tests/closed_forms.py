"""Distribution functions of SciPy's continuous families, written from their definitions, for mpmath."""

import mpmath as mp
from mpmath import asin, asinh, atan, erfc, exp, log, ncdf, pi, sin, sqrt, tan


def gamma(a, x):
    return mp.gammainc(a, 0, x, regularized=True) if x < a else 1 - mp.gammainc(a, x, regularized=True)


def beta(a, b, x):
    return mp.betainc(a, b, 0, x, regularized=True) if x <= 0.5 else 1 - beta(b, a, 1 - x)


def two_sided(x, beyond):
    return beyond / 2 if x < 0 else 1 - beyond / 2


def poisson_mixture(mean, term):
    return mp.fsum(exp(-mean) * mean**k / mp.factorial(k) * term(k) for k in range(130))


def inverse_gaussian(x, mu):
    return ncdf((x / mu - 1) / sqrt(x)) + exp(2 / mu) * ncdf(-(x / mu + 1) / sqrt(x))


def pearson3(x, skew):
    below = gamma(4 / skew**2, max(0, 2 / skew * x + 4 / skew**2))
    return below if skew > 0 else 1 - below


def trapezoid(x, c, d):
    area = x**2 / c if x < c else 2 * x - c if x <= d else 1 + d - c - (1 - x) ** 2 / (1 - d)
    return area / (1 + d - c)


def cut(cdf, x, low, high):
    return (cdf(x) - cdf(low)) / (cdf(high) - cdf(low))


# family -> (F(x, *shapes), then each set of shapes to try)
FAMILIES = {
    "alpha": (lambda x, a: ncdf(a - 1 / x) / ncdf(a), [3.5]),
    "anglit": (lambda x: sin(x + pi / 4) ** 2, []),
    "arcsine": (lambda x: 2 / pi * asin(sqrt(x)), []),
    "argus": (lambda x, c: 1 - gamma(1.5, c**2 * (1 - x**2) / 2) / gamma(1.5, c**2 / 2), [1]),
    "beta": (lambda x, a, b: beta(a, b, x), [2, 5], [0.3, 0.6], [40, 90]),
    "betaprime": (lambda x, a, b: beta(a, b, x / (1 + x)), [5, 6]),
    "bradford": (lambda x, c: log(1 + c * x) / log(1 + c), [0.3]),
    "burr": (lambda x, c, d: (1 + x**-c) ** -d, [10, 4]),
    "burr12": (lambda x, c, d: 1 - (1 + x**c) ** -d, [10, 4]),
    "cauchy": (lambda x: 0.5 + atan(x) / pi, []),
    "chi": (lambda x, k: gamma(k / 2, x**2 / 2), [7]),
    "chi2": (lambda x, k: gamma(k / 2, x / 2), [55], [0.5]),
    "cosine": (lambda x: (pi + x + sin(x)) / (2 * pi), []),
    "dgamma": (lambda x, a: two_sided(x, 1 - gamma(a, abs(x))), [1.1]),
    "dweibull": (lambda x, c: two_sided(x, exp(-(abs(x) ** c))), [2.1]),
    "erlang": (lambda x, a: gamma(a, x), [10]),
    "expon": (lambda x: 1 - exp(-x), []),
    "exponnorm": (lambda x, k: ncdf(x) - exp(1 / (2 * k**2) - x / k) * ncdf(x - 1 / k), [1.5]),
    "exponpow": (lambda x, b: 1 - exp(1 - exp(x**b)), [2.7]),
    "exponweib": (lambda x, a, c: (1 - exp(-(x**c))) ** a, [2.9, 1.9]),
    "f": (lambda x, m, n: beta(m / 2, n / 2, m * x / (m * x + n)), [29, 18]),
    "fatiguelife": (lambda x, c: ncdf((sqrt(x) - 1 / sqrt(x)) / c), [29], [0.3]),
    "fisk": (lambda x, c: 1 / (1 + x**-c), [3.1]),
    "foldcauchy": (lambda x, c: (atan(x - c) + atan(x + c)) / pi, [4.7]),
    "foldnorm": (lambda x, c: ncdf(x - c) - ncdf(-x - c), [1.9]),
    "gamma": (lambda x, a: gamma(a, x), [2], [0.2], [400]),
    "genexpon": (lambda x, a, b, c: 1 - exp(-(a + b) * x + b / c * (1 - exp(-c * x))), [9, 16, 3]),
    "genextreme": (lambda x, c: exp(-(max(0, 1 - c * x) ** (1 / c))), [-0.1], [0.15], [0.8]),
    "gengamma": (lambda x, a, c: gamma(a, x**c) if c > 0 else 1 - gamma(a, x**c), [4.4, 3.1], [4.4, -3.1]),
    "genhalflogistic": (lambda x, c: 2 / (1 + max(0, 1 - c * x) ** (1 / c)) - 1, [0.77]),
    "genlogistic": (lambda x, c: (1 + exp(-x)) ** -c, [0.4]),
    "gennorm": (lambda x, b: two_sided(x, 1 - gamma(1 / b, abs(x) ** b)), [1.3], [8]),
    "genpareto": (lambda x, c: 1 - max(0, 1 + c * x) ** (-1 / c), [0.1], [-0.3]),
    "gibrat": (lambda x: ncdf(log(x)), []),
    "gompertz": (lambda x, c: 1 - exp(c * (1 - exp(x))), [0.95]),
    "gumbel_l": (lambda x: 1 - exp(-exp(x)), []),
    "gumbel_r": (lambda x: exp(-exp(-x)), []),
    "halfcauchy": (lambda x: 2 / pi * atan(x), []),
    "halfgennorm": (lambda x, b: gamma(1 / b, x**b), [0.7]),
    "halflogistic": (lambda x: mp.tanh(x / 2), []),
    "halfnorm": (lambda x: 2 * ncdf(x) - 1, []),
    "hypsecant": (lambda x: 2 / pi * atan(exp(x)), []),
    "invgamma": (lambda x, a: 1 - gamma(a, 1 / x), [4]),
    "invgauss": (inverse_gaussian, [0.15], [0.02]),
    "invweibull": (lambda x, c: exp(-(x**-c)), [10.6]),
    "irwinhall": (
        lambda x, n: sum((-1) ** k * mp.binomial(n, k) * (x - k) ** n for k in range(int(x) + 1)) / mp.fac(n),
        [4],
    ),
    "jf_skew_t": (lambda x, a, b: beta(a, b, (1 + x / sqrt(a + b + x**2)) / 2), [8, 4]),
    "johnsonsb": (lambda x, a, b: ncdf(a + b * log(x / (1 - x))), [4.3, 3.2]),
    "johnsonsu": (lambda x, a, b: ncdf(a + b * asinh(x)), [2.5, 2.2]),
    "kappa3": (lambda x, a: x * (a + x**a) ** (-1 / a), [1.5]),
    "kappa4": (lambda x, h, k: max(0, 1 - h * max(0, 1 - k * x) ** (1 / k)) ** (1 / h), [0.25, 0.125]),
    "kstwobign": (lambda x: mp.jtheta(4, 0, exp(-2 * x**2)), []),
    "laplace": (lambda x: two_sided(x, exp(-abs(x))), []),
    "laplace_asymmetric": (
        lambda x, k: k**2 / (1 + k**2) * exp(x / k) if x < 0 else 1 - exp(-k * x) / (1 + k**2),
        [2],
        [0.2],
    ),
    "levy": (lambda x: erfc(1 / sqrt(2 * x)), []),
    "levy_l": (lambda x: 1 - erfc(1 / sqrt(-2 * x)), []),
    "loggamma": (lambda x, c: gamma(c, exp(x)), [0.4]),
    "logistic": (lambda x: 1 / (1 + exp(-x)), []),
    "loglaplace": (lambda x, c: two_sided(log(x), exp(-c * abs(log(x)))), [3.2]),
    "lognorm": (lambda x, s: ncdf(log(x) / s), [0.95]),
    "loguniform": (lambda x, a, b: cut(log, x, a, b), [0.01, 1.25]),
    "lomax": (lambda x, c: 1 - (1 + x) ** -c, [1.9]),
    "maxwell": (lambda x: gamma(1.5, x**2 / 2), []),
    "mielke": (lambda x, k, s: x**k / (1 + x**s) ** (k / s), [10.4, 4.6]),
    "moyal": (lambda x: erfc(exp(-x / 2) / sqrt(2)), []),
    "nakagami": (lambda x, nu: gamma(nu, nu * x**2), [5]),
    "ncf": (
        lambda x, m, n, nc: poisson_mixture(nc / 2, lambda k: beta(m / 2 + k, n / 2, m * x / (m * x + n))),
        [6, 8, 0.4],
    ),
    "ncx2": (lambda x, df, nc: poisson_mixture(nc / 2, lambda k: gamma(df / 2 + k, x / 2)), [20, 1]),
    "norm": (ncdf, []),
    "pareto": (lambda x, b: 1 - x**-b, [2.6]),
    "pearson3": (pearson3, [-1.5], [1.5], [0.25], [-0.5], [-2], [4]),
    "powerlaw": (lambda x, a: x**a, [1.7], [0.7]),
    "powerlognorm": (lambda x, c, s: 1 - ncdf(-log(x) / s) ** c, [2.1, 0.45]),
    "powernorm": (lambda x, c: 1 - ncdf(-x) ** c, [4.5]),
    "rayleigh": (lambda x: 1 - exp(-(x**2) / 2), []),
    "rdist": (lambda x, c: beta(c / 2, c / 2, (x + 1) / 2), [1.6]),
    "recipinvgauss": (lambda x, mu: 1 - inverse_gaussian(1 / x, mu), [0.6]),
    "rice": (lambda x, b: poisson_mixture(b**2 / 2, lambda k: gamma(1 + k, x**2 / 2)), [0.8]),
    "semicircular": (lambda x: 0.5 + (x * sqrt(1 - x**2) + asin(x)) / pi, []),
    "skewcauchy": (lambda x, a: (1 - a) / 2 + (s := 1 + a * mp.sign(x)) / pi * atan(x / s), [0.5]),
    "skewnorm": (lambda x, a: ncdf(x) ** 2, [1]),
    "t": (lambda x, nu: two_sided(x, beta(nu / 2, 0.5, nu / (nu + x**2))), [2.7], [30]),
    "trapezoid": (trapezoid, [0.2, 0.8], [0.01, 0.99]),
    "triang": (lambda x, c: trapezoid(x, c, c), [0.16], [0.98]),
    "truncexpon": (lambda x, b: cut(lambda y: exp(-y), x, 0, b), [4.7]),
    "truncnorm": (lambda x, a, b: cut(ncdf, x, a, b), [-1.1, 2.7], [0, mp.inf], [-3, 50]),
    "truncpareto": (lambda x, b, c: cut(lambda y: y**-b, x, 1, c), [1.8, 5.3]),
    "truncweibull_min": (lambda x, c, a, b: cut(lambda y: exp(-(y**c)), x, a, b), [2.5, 0.25, 1.75]),
    "tukeylambda": (lambda x, lam: 0.5 + x * sqrt(8 - x**2) / 8, [0.5]),
    "uniform": (lambda x: x, []),
    "wald": (lambda x: inverse_gaussian(x, mp.mpf(1)), []),
    "weibull_max": (lambda x, c: exp(-((-x) ** c)), [2.9]),
    "weibull_min": (lambda x, c: 1 - exp(-(x**c)), [1.8], [0.4], [60]),
    "wrapcauchy": (lambda x, c: atan((1 + c) / (1 - c) * tan(x / 2)) / pi + (x > pi), [0.03]),
}
