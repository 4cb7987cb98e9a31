"""The true values in tests/systems.json, each from a formula or a solver of its own."""

import numpy as np
import QuantLib as ql  # noqa: N813
from numpy.polynomial import chebyshev
from scipy import linalg, special, stats
from scipy.integrate import quad

_TODAY = ql.Date(1, 1, 2025)


def _market(rate):
    """The spot of 100, and flat curves of the rate and of no dividends."""
    ql.Settings.instance().evaluationDate = _TODAY
    curves = (ql.FlatForward(_TODAY, one, ql.Actual365Fixed()) for one in (rate, 0.0))
    return ql.QuoteHandle(ql.SimpleQuote(100)), *map(ql.YieldTermStructureHandle, curves)


def _call(strike, days):
    return ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(_TODAY + days)


def heston_call(strike, days, rate, *variance):
    """By QuantLib's Fourier formula. `variance` is v0, kappa, theta, xi and rho."""
    spot, rates, dividends = _market(rate)
    model = ql.HestonModel(ql.HestonProcess(rates, dividends, spot, *variance))
    option = ql.VanillaOption(*_call(strike, days))
    option.setPricingEngine(ql.AnalyticHestonEngine(model, 1e-12, 100_000))
    return option.NPV()


def geometric_asian_call(strike, days, rate, sigma):
    """By Kemna and Vorst's formula, as QuantLib has it."""
    spot, rates, dividends = _market(rate)
    flat = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), sigma, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(
        spot, dividends, rates, ql.BlackVolTermStructureHandle(flat)
    )
    option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *_call(strike, days))
    option.setPricingEngine(ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process))
    return option.NPV()


def _chebyshev_axis(count):
    """Lobatto's points on [0, 1], and the maps from values there to coefficients and slopes."""
    z = np.r_[-1, special.roots_jacobi(count - 2, 1, 1)[0], 1]
    series = linalg.inv(chebyshev.chebvander(z, count - 1))
    return (z + 1) / 2, series, 2 * chebyshev.chebvander(z, count - 2) @ chebyshev.chebder(series)


def _heston_up_out_call():
    """Spectral collocation in log S and in v, and the matrix exponential.

    The payoff enters by its integrals against the cardinal functions, which takes out its kink.
    """
    low, high, top = np.log(35), np.log(130), 0.7
    (s, by_s, ds), (w, by_w, dv) = _chebyshev_axis(64), _chebyshev_axis(30)
    z, weights = special.roots_legendre(100)
    x = np.log(100) + (high - np.log(100)) * (z + 1) / 2
    cardinal = chebyshev.chebvander(2 * (x - low) / (high - low) - 1, s.size - 1) @ by_s
    paid = (weights * (np.exp(x) - 100)) @ cardinal * (high - np.log(100)) / (high - low)
    paid /= weights @ chebyshev.chebvander(z, s.size - 1) @ by_s
    v, dv = top * np.sinh(5 * w) / np.sinh(5), dv * np.sinh(5) / (5 * top * np.cosh(5 * w[:, None]))
    ds, inner = ds / (high - low), np.s_[1:-1, 1:-1]
    noisy, one = np.diag(v * (w < 1)), np.eye(s.size - 2)
    generator = np.kron(np.diag(v / 2), (ds @ ds - ds)[inner])
    generator += np.kron(0.03 * np.eye(v.size) - 0.7 * 0.3 * noisy @ dv, ds[inner])
    generator += np.kron(0.3**2 / 2 * noisy @ dv @ dv + np.diag(2 * (0.04 - v)) @ dv, one)
    u = (linalg.expm(generator) @ np.tile(paid[1:-1], v.size)).reshape(v.size, -1)
    series = by_w @ np.pad(u, [(0, 0), (1, 1)]) @ by_s.T
    at = 2 * np.arcsinh(0.04 / top * np.sinh(5)) / 5 - 1, 2 * (np.log(100) - low) / (high - low) - 1
    return np.exp(-0.03) * chebyshev.chebval2d(*at, series)


def _disc():
    zeros = special.jn_zeros(0, 20)
    terms = 2 * special.j0(0.5 * zeros) / (zeros * special.j1(zeros))
    return terms @ np.exp(-(zeros**2) * 0.4 / 2)


def _quadrant():
    """Iyengar's series for the wedge that the quadrant becomes once the noises are independent."""
    angle, (x, y) = np.arccos(-0.5), ((1 - 0.5 * 0.7) / 0.75**0.5, 0.7)
    odd, quarter = np.arange(1, 60, 2), (x * x + y * y) / 4
    orders = odd * np.pi / angle
    bessels = special.ive((orders + 1) / 2, quarter) + special.ive((orders - 1) / 2, quarter)
    return np.sqrt(8 * quarter / np.pi) * np.sin(orders * np.arctan2(y, x)) / odd @ bessels


def _race():
    first, second = (stats.invgauss(1 / drift) for drift in (1.5, 0.8))
    return quad(lambda t: first.pdf(t) * second.sf(t), 0, 2, epsabs=1e-12)[0]


def _underdamped():
    """Exact Gaussian steps, so short that the smooth position passes no level between them."""
    steps, paths, rng = 400, 400_000, np.random.default_rng(1)
    drift = np.array([[0, 1], [-1, -0.5]])
    blocks = linalg.expm(np.block([[-drift, np.diag([0, 1])], [0 * drift, drift.T]]) * 4 / steps)
    mean = blocks[2:, 2:].T
    root, x = linalg.cholesky(mean @ blocks[:2, 2:], lower=True), np.zeros((2, paths))
    for _ in range(steps):
        x = mean @ x + root @ rng.standard_normal(x.shape)
        x = x[:, x[0] < 1.2]
    return x.shape[1] / paths


def _varying_drift():
    """The chance to leave by the top, less the series for doing so after 1.5, over the drift."""
    k = np.arange(1, 40) * np.pi / 2

    def by_then(v):
        rates = (v * v + k * k) / 2
        return special.expit(2 * v) - np.exp(v) / 2 * (k * np.sin(k) / rates) @ np.exp(-1.5 * rates)

    return quad(lambda v: by_then(v) * stats.norm.pdf(v, 1, 0.8), -7, 9, epsabs=1e-12)[0]


def _outside_barrier():
    """Black's formula for Q given the end of S's noise, over that end's density with no hit."""
    drift, level, spread = (0.04 - 0.25**2 / 2) / 0.25, np.log(0.85) / 0.25, 0.3 * 0.8

    def paid(x):
        forward = 100 * np.exp(0.04 + 0.18 * (x - drift) - 0.18**2 / 2)
        d = np.log(forward / 100) / spread + spread / 2
        call = forward * special.ndtr(d) - 100 * special.ndtr(d - spread)
        return call * stats.norm.pdf(x - drift) * -np.expm1(2 * level * (x - level))

    return np.exp(-0.04) * quad(paid, level, 12, epsabs=1e-12)[0]


def _stratonovich():
    """The chain rule holds, so log x is Brownian motion with the drift as it is written."""
    drift, level = -0.1 / 0.5, np.log(2) / 0.5
    return special.ndtr(drift - level) + np.exp(2 * drift * level) * special.ndtr(-drift - level)


# Each origin, and its own error.
ORIGINS = {
    "heston-up-out-call": (_heston_up_out_call, 1e-5),
    "heston-no-feller": (lambda: heston_call(100, 365, 0.02, 0.04, 0.5, 0.04, 1.0, -0.9), 1e-8),
    "disc": (_disc, 0),
    "quadrant": (_quadrant, 0),
    "race": (_race, 0),
    "geometric-asian": (lambda: geometric_asian_call(100, 365, 0.05, 0.3), 1e-8),
    "occupation": (lambda: 2 / np.pi * np.arcsin(0.25**0.5), 0),  # Lévy's arcsine law
    "underdamped": (_underdamped, 2e-3),
    "varying-drift": (_varying_drift, 0),
    "outside-barrier": (_outside_barrier, 1e-7),
    "stratonovich": (_stratonovich, 0),
}
