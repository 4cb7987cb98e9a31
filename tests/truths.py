"""What the tests of true values share: their one assertion, and QuantLib's market."""

import numpy as np
import QuantLib as ql  # noqa: N813

import barrierlab as bl

ONE = "(sin(t)^2 + cos(t)^2)"  # a factor that uses t, and so calls on the solver for time
TODAY, DAYS = ql.Date(1, 1, 2025), ql.Actual365Fixed()


def assert_true(case, value, slack=1e-10):
    """The reference is accurate, and its stated error covers its real one."""
    found, scale = bl.reference(case), max(1, abs(value))
    assert abs(found.value - value) <= found.error + slack * scale
    assert found.error <= 1e-6 * scale


def black_scholes(mu, sigma, rate):
    ql.Settings.instance().evaluationDate = TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, value, DAYS))
        for value in (rate - mu, rate)
    )
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, DAYS)
    )
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, volatility)


def random_terms(seed):
    rng = np.random.default_rng(seed)
    mu, sigma, rate, lower, upper, strike = rng.uniform(
        [-0.1, 0.1, 0, 60, 103, 80], [0.1, 0.6, 0.1, 97, 160, 120]
    )
    return mu, sigma, rate, lower, upper, strike, int(rng.integers(20, 900)), rng.random(3) < 0.5


def bm(mu=0.0, sigma=1.0):
    return {"name": "bm", "mu": mu, "sigma": sigma}


def touch(side="either", paid="hit"):
    return {"name": "touch", "side": side, "paid": paid}


def formula(text):
    return {"name": "custom", "formula": text}


def assert_same(case, other):
    """Two routes to one value are accurate, and agree within their stated errors."""
    known = bl.reference(other)
    assert_true(case, known.value, known.error)
