"""Eleven models of mechanics in 6 to 200 standard normal variables, with their true Pf.

Each function takes u of shape (points, n) and one design value, and returns a margin for each point, or a row
of margins if several modes compete. The models were written for this project. Their data are typical values,
and the frame and the borehole follow the well-known examples of those names loosely.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import log_ndtr, ndtr


@dataclass(frozen=True)
class Model:
    n: int
    function: Callable
    level: float  # the design value
    # Up to 50 variables and for the plate, Pf is from importance sampling with 120,000 points or more, and
    # subset simulation agrees with it. For the oscillators it is the mean of 35 and 60 runs of subset
    # simulation.
    pf: float
    error: float  # the relative standard error of that

    def margins(self, u):
        """A row for each mode, from points as columns."""
        points = np.reshape(u, (self.n, -1)).T
        parts = [self.function(points[k : k + 2000], self.level) for k in range(0, len(points), 2000)]
        return np.concatenate(parts).reshape(len(points), -1).T


def lognormal(u, mean, cov):
    s = np.sqrt(np.log1p(np.square(cov)))
    return mean * np.exp(s * u - s * s / 2)


def gumbel(u, mean, cov):
    scale = mean * cov * np.sqrt(6) / np.pi
    return mean - scale * (np.euler_gamma + np.log(np.maximum(-log_ndtr(u), 1e-300)))


def uniform(u, low, high):
    return low + (high - low) * ndtr(u)


def field_modes(correlation, count):
    """The leading Karhunen-Loeve modes, (count, cells), with signs that do not depend on LAPACK."""
    values, vectors = np.linalg.eigh(correlation)
    modes = (vectors[:, ::-1] * np.sqrt(np.maximum(values[::-1], 0)))[:, :count].T
    return np.ascontiguousarray(
        modes * np.sign(modes @ np.exp(np.sin(np.arange(len(values)) ** 2.0)))[:, None]
    )


def markov(x, length):
    return np.exp(-np.abs(x[:, None] - x) / length)


@njit(fastmath=True)
def band_solve(band, x):
    """In place; band[i, k] is the entry (i, i + k) of a positive definite matrix."""
    size, width = band.shape
    for i in range(size):
        reach = min(width, size - i)
        inverse = 1.0 / band[i, 0]
        for k in range(1, reach):
            factor = band[i, k] * inverse
            for j in range(reach - k):
                band[i + k, j] -= factor * band[i, k + j]
            x[i + k] -= factor * x[i]
    for i in range(size - 1, -1, -1):
        total = x[i]
        for k in range(1, min(width, size - i)):
            total -= band[i, k] * x[i + k]
        x[i] = total / band[i, 0]


def arch(u, load):
    """Snap-through of a shallow sine arch, sensitive to an antisymmetric imperfection of either sign."""
    e, t = lognormal(u[:, 0], 210e6, 0.04), lognormal(u[:, 1], 0.06, 0.03)
    width, rise, skew = lognormal(u[:, 2], 0.3, 0.02), lognormal(u[:, 3], 0.16, 0.04), 0.006 * u[:, 4]
    r = t / np.sqrt(12)
    h, d = rise / (2 * r), skew / (2 * r)

    def carried(p):  # at a thrust of p Euler loads
        return h + (p - 1) * np.sqrt(np.maximum(h * h + 4 * d * d - 4 * (4 * d / (4 - p)) ** 2 - p, 0))

    low, high = np.ones(len(u)), np.full(len(u), 4 - 1e-9)
    for _ in range(40):
        a, b = high - 0.618034 * (high - low), low + 0.618034 * (high - low)
        left = carried(a) >= carried(b)
        low, high = np.where(left, low, a), np.where(left, b, high)
    return carried(low) * 2 * r * e * width * t**3 / 12 * (np.pi / 8.0) ** 4 - gumbel(u[:, 5], load, 0.08)


def borehole(u, limit):
    """Flow through a borehole, with six bounded variables."""
    rw, r = np.maximum(0.1 + 0.0161812 * u[:, 0], 1e-4), np.exp(7.71 + 1.0056 * u[:, 1])
    low, high = np.array([[63070, 990, 63.1, 700, 1120, 9855], [115600, 1110, 116, 820, 1680, 12045]])
    tu, hu, tl, hl, length, kw = uniform(u[:, 2:], low, high).T
    log = np.log(r / rw)
    return limit - 2 * np.pi * tu * (hu - hl) / (log + 2 * length * tu / (rw**2 * kw) + log * tu / tl)


def _mechanisms():
    """Plastic work by member and work by load of a two-storey frame: columns 4 m, span 8 m."""
    rows = []
    for s1, s2, b1, b2 in itertools.product((0, 1), repeat=4):
        if s1 or s2 or b1 + b2 == 1:
            for l1, r1, l2, r2 in itertools.product((0, 1), repeat=4):  # the joints' rotations
                inner = [
                    s1 + abs(s1 - l1),
                    s1 + abs(s1 - r1),
                    abs(s2 - l1) + abs(s2 - l2),
                    abs(s2 - r1) + abs(s2 - r2),
                    abs(b1 - l1) + 2 * b1 + abs(-b1 - r1),
                    abs(b2 - l2) + 2 * b2 + abs(-b2 - r2),
                ]
                rows.append((*inner, -4 * s1, -4 * (s1 + s2), -4 * b1, -4 * b2))
    rows = np.unique(np.array(rows, float), axis=0)
    beta = rows @ _COLLAPSE_MEANS / np.linalg.norm(rows * _COLLAPSE_MEANS * _COLLAPSE_COVS, axis=1)
    return rows[np.argsort(beta.round(9), kind="stable")[:16]]


_COLLAPSE_MEANS = np.array([210, 210, 110, 110, 260, 170, 40, 28, 95, 60.0])
_COLLAPSE_COVS = np.array([0.12] * 6 + [0.25, 0.25, 0.2, 0.2])
_MECHANISMS = _mechanisms()


def collapse(u, factor):
    """Plastic collapse of a two-storey frame: the least of 16 mechanisms."""
    x = np.hstack(
        [
            lognormal(u[:, :6], _COLLAPSE_MEANS[:6], 0.12),
            factor * gumbel(u[:, 6:], _COLLAPSE_MEANS[6:], _COLLAPSE_COVS[6:]),
        ]
    )
    return x @ _MECHANISMS.T


def _ten_bars():
    nodes = 3.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    b, lengths = np.zeros((10, 12)), np.zeros(10)
    for k, (i, j) in enumerate(
        [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    ):
        lengths[k] = np.linalg.norm(d := nodes[j] - nodes[i])
        b[k, 2 * i : 2 * i + 2], b[k, 2 * j : 2 * j + 2] = -d / lengths[k], d / lengths[k]
    return b[:, :8], lengths


_TRUSS, _LENGTHS = _ten_bars()
_TRUSS_PARTS = np.einsum("ki,kj->kij", _TRUSS, _TRUSS).reshape(10, 64)


def truss(u, load):
    """Ten-bar truss: yield or Euler buckling of any member."""
    area = lognormal(u[:, :10], 1e-4 * np.array([15.5, 4, 22, 13.6, 4.5, 4, 8.3, 26, 6.3, 17]), 0.07)
    e, fy = lognormal(u[:, 10:11], 205e6, 0.06), lognormal(u[:, 11:12], 300e3, 0.07)
    f = np.zeros((len(u), 8))
    f[:, 3], f[:, 7], f[:, 2] = (
        -gumbel(u[:, 12], load, 0.15),
        -gumbel(u[:, 13], load, 0.15),
        0.25 * load * u[:, 14],
    )
    k = area / _LENGTHS
    force = k * (np.linalg.solve((k @ _TRUSS_PARTS).reshape(-1, 8, 8), f[..., None])[..., 0] @ _TRUSS.T)
    euler = np.pi**2 * e * 0.55 * area**2 / _LENGTHS**2
    return 1 - np.maximum(np.abs(force) / (area * fy), -force / euler)


_WAVES = np.arange(1, 16)
_SINES = np.sin(np.pi * np.outer(_WAVES, np.linspace(0, 1, 82)[1:-1]))


def rail(u, load):
    """First yield of a strut on an elastic bed, whose 15 Fourier imperfections the load amplifies."""
    p, bed, fy = (
        lognormal(u[:, 15], load, 0.08),
        lognormal(u[:, 16], 1.0, 0.12),
        lognormal(u[:, 17], 1.0, 0.07),
    )
    w = _WAVES / 5.0
    critical = (w**2 + bed[:, None] / w**2) / 2
    bend = 0.12 * u[:, :15] * w**2 / (1 + w**2) * p[:, None] / np.maximum(critical - p[:, None], 1e-3)
    return (fy - 0.8 * p)[:, None] - np.hstack([bend @ _SINES, -bend @ _SINES])


def _frame():
    xs, ys = np.cumsum([0, 7.62, 9.144, 7.62]), np.cumsum([0, 4.877] + [3.658] * 4)
    parts = np.zeros((16, 60, 15))  # by EI and then by EA of each section
    columns, beams = [(2, 3), (2, 3), (1, 2), (1, 2), (0, 1)], [(6, 7), (6, 7), (5, 6), (5, 6), (4, 5)]
    members = [((s, i), (s + 1, i), columns[s][i in (1, 2)]) for s in range(5) for i in range(4)]
    members += [((s + 1, i), (s + 1, i + 1), beams[s][i == 1]) for s in range(5) for i in range(3)]
    for a, b, section in members:
        dx, dy = xs[b[1]] - xs[a[1]], ys[b[0]] - ys[a[0]]
        length = np.hypot(dx, dy)
        c, s = dx / length, dy / length
        chord = np.array([s, -c, 0, -s, c, 0]) / length
        ends, axial = np.eye(6)[[2, 5]] - chord, np.array([-c, -s, 0, c, s, 0])
        dofs = [3 * (4 * (node[0] - 1) + node[1]) + k for node in (a, b) for k in range(3)]
        for part, k in ((section, ends.T @ [[4, 2], [2, 4]] @ ends), (8 + section, np.outer(axial, axial))):
            for (i, p), (j, q) in itertools.product(enumerate(dofs), repeat=2):
                if 0 <= p <= q:
                    parts[part, p, q - p] += k[i, j] / length
    correlation = np.eye(21)
    correlation[5:, 5:] = 0.13 + 0.82 * np.tile(np.eye(8), (2, 2)) + 0.05 * np.eye(16)
    correlation[3, 4] = correlation[4, 3] = 0.9
    return parts.reshape(16, -1), np.linalg.cholesky(correlation)


_FRAME, _FRAME_ROOT = _frame()
_FRAME_MEANS = np.array(
    [
        133.5,
        89,
        71.2,
        2.174e7,
        2.38e7,
        8.13e-3,
        1.151e-2,
        2.138e-2,
        2.596e-2,
        1.081e-2,
        1.411e-2,
        2.328e-2,
        2.596e-2,
        0.313,
        0.372,
        0.506,
        0.558,
        0.253,
        0.291,
        0.373,
        0.419,
    ]
)
_FRAME_COVS = np.array(
    [
        0.3,
        0.4,
        0.4,
        0.088,
        0.08,
        0.133,
        0.113,
        0.121,
        0.117,
        0.24,
        0.245,
        0.242,
        0.25,
        0.179,
        0.2,
        0.184,
        0.2,
        0.368,
        0.351,
        0.324,
        0.467,
    ]
)


@njit
def _solve_each(bands, loads):
    for p in range(len(bands)):
        band_solve(bands[p], loads[p])
    return loads


def frame(u, limit):
    """Top sway of a three-bay five-storey frame with correlated sections."""
    x = lognormal(u @ _FRAME_ROOT.T, _FRAME_MEANS, _FRAME_COVS)
    stiffness = x[:, 5:] * x[:, [4] * 4 + [3] * 4 + [4] * 4 + [3] * 4]
    f = np.zeros((len(u), 60))
    f[:, ::12] = x[:, [2, 1, 0, 0, 0]]
    return limit - _solve_each((stiffness @ _FRAME).reshape(-1, 60, 15), f)[:, 57]


def _slope():
    """A 1:2 clay slope, 5 m high and 5 m above rock. By circle: arc by cell, over the driving moment."""
    x, y = np.arange(-11, 22, 2.0), np.arange(-4.75, 5, 0.5)
    rows = []
    for xc, yc, bottom in itertools.product((2, 3.5, 5, 6.5), (7, 9, 12), np.arange(-4.9, 1.2, 0.5)):
        r = yc - bottom
        angle = np.linspace(-1.5, 1.5, 1201)
        px, py = xc + r * np.sin(angle), yc - r * np.cos(angle)
        height = np.clip(px / 2, 0, 5) - py
        inside, step = height > 0, r * (angle[1] - angle[0])
        cell = np.abs(px[:, None] - x).argmin(axis=1) * y.size + np.abs(py[:, None] - y).argmin(axis=1)
        moment = (20 * height * np.cos(angle) * step * (px - xc))[inside].sum()
        rows.append(np.bincount(cell[inside], minlength=x.size * y.size) * step * r / moment)
    return np.array(rows).T.copy(), field_modes(np.kron(markov(x, 20.0), markov(y, 2.03)), 50)


_ARCS, _CLAY = _slope()


def slope(u, strength):
    """Undrained slope, the least of 156 slip circles, 50 modes of a 2-D field of strength."""
    return lognormal(u @ _CLAY[: u.shape[1]], strength, 0.3) @ _ARCS - 1


_DEPTHS = (np.arange(30) + 1) / 6
_LAYERS = np.linalg.cholesky(markov(_DEPTHS, 1.0)).T


def infinite(u, factor):
    """Infinite slope in 30 layers, with a field of strength that grows with depth."""
    strength = factor * (12 + lognormal(u @ _LAYERS, 6.0, 0.35) * _DEPTHS)
    return strength / (20 * _DEPTHS * np.sin(np.pi / 6) * np.cos(np.pi / 6)) - 1


_CELLS = (np.arange(14) + 0.5) / 14
_PLATE = field_modes(np.kron(markov(_CELLS, 0.3), markov(_CELLS, 0.31)), 100)


@njit
def _heat(k):
    out, band = np.empty(len(k)), np.empty((196, 15))
    for p in range(len(k)):
        band[:], t = 0.0, np.zeros(196)
        for i in range(14):
            for j in range(14):
                a = 14 * i + j
                for step, there in ((1, j < 13), (14, i < 13)):
                    if there:
                        c = 2 * k[p, a] * k[p, a + step] / (k[p, a] + k[p, a + step])
                        band[a, 0] += c
                        band[a + step, 0] += c
                        band[a, step] = -c
                if i == 13:
                    band[a, 0] += 2 * k[p, a]
                if 9 <= i <= 10 and 9 <= j <= 10:
                    t[a] = 5.0
        band_solve(band, t)
        out[p] = t.max()
    return out


def heat(u, limit):
    """The hottest point of a plate with a source, a cooled edge and a 2-D field of conductivity."""
    return limit - _heat(lognormal(u @ _PLATE, 1.0, 0.5))


@njit(fastmath=True)
def _history(u, dt, cubic, yields):
    """A 1 Hz oscillator with 5% damping, scaled so that the linear one's stationary deviation is about 1."""
    w, h, out = 2 * np.pi, dt / 4, np.empty((len(u), 4 * u.shape[1]))
    force = np.sqrt(4 * 0.05 * w**3 / dt)
    for p in range(len(u)):
        x = v = z = 0.0
        for i in range(u.shape[1]):
            for k in range(4):
                v += h * (force * u[p, i] - 0.1 * w * v - w * w * (z + cubic * x**3))
                x += h * v
                z = min(max(z + h * v, -yields), yields)
                out[p, 4 * i + k] = x
    return out


def duffing(u, limit):
    """First passage of a hardening Duffing oscillator in 5 s of white noise."""
    x = _history(np.ascontiguousarray(u), 0.05, 0.1, 1e9)
    return limit - np.hstack([x, -x])


def linear(u, limit):
    """First passage of a linear oscillator in 10 s of white noise."""
    x = _history(np.ascontiguousarray(u), 0.05, 0.0, 1e9)
    return limit - np.hstack([x, -x])


REALISTIC = {
    "arch_6": Model(6, arch, 5.6, 8.376e-06, 0.004),
    "borehole_8": Model(8, borehole, 300.0, 1.351e-06, 0.004),
    "collapse_10": Model(10, collapse, 0.898, 2.428e-05, 0.004),
    "truss_15": Model(15, truss, 100.0, 9.194e-05, 0.0039),
    "rail_18": Model(18, rail, 0.456, 9.683e-05, 0.004),
    "frame_21": Model(21, frame, 0.0603, 9.637e-06, 0.0056),
    "infinite_30": Model(30, infinite, 2.05, 0.0007501, 0.004),
    "slope_50": Model(50, slope, 33.0, 0.0001072, 0.004),
    "heat_100": Model(100, heat, 40.8, 9.031e-06, 0.0074),
    "duffing_100": Model(100, duffing, 3.12, 0.00146, 0.0118),
    "linear_200": Model(200, linear, 5.05, 2.256e-05, 0.012),
}
