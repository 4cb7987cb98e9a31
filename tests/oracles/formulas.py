"""Closed forms and classical series. Each takes a `Problem` of the kind that it names."""

import numpy as np
from scipy import special
from scipy.integrate import quad
from scipy.stats import norm

TERMS = 40  # of a series of eigenfunctions, whose terms fall as exp(-n²)


def _integral(function, start, end, points=None):
    return quad(function, start, end, points=points, epsabs=0, epsrel=1e-11, limit=500)[0]


def _discount(problem):
    return np.exp(-problem.rate * problem.horizon)


def _normal_mean(function, mean, variance, breaks=()):
    """E[function(Y)] for a normal Y, out to 20 standard deviations, for payoffs that are steep."""
    sd = np.sqrt(variance)
    points = [*range(-19, 20), *((y - mean) / sd for y in breaks)]
    return _integral(lambda z: function(mean + sd * z) * norm.pdf(z), -20, 20, points)


def normal_end(problem, pulse=None, breaks=()):
    """No barrier, and coefficients free of x: the end is normal. `pulse` is (time, width)."""
    points = pulse and pulse[0] + pulse[1] * np.arange(-10, 11)
    drift = _integral(lambda t: problem.drift(t, problem.x0), 0, problem.horizon, points)
    variance = _integral(
        lambda t: problem.diffusion(t, problem.x0) ** 2, 0, problem.horizon, points
    )
    mean = _normal_mean(problem.payoff, problem.x0 + drift, variance, (*problem.kinks, *breaks))
    return _discount(problem) * mean


def lognormal_end(problem, pulse=None, breaks=()):
    """No barrier, and coefficients in proportion to x."""
    return normal_end(problem.in_logs(), pulse, np.log(breaks))


def ornstein_uhlenbeck_end(problem):
    """No barrier: the end is normal."""
    kappa, theta, sigma = (problem.table["model"][key] for key in ("kappa", "theta", "sigma"))
    decay = np.exp(-kappa * problem.horizon)
    mean, variance = theta + (problem.x0 - theta) * decay, sigma**2 * (1 - decay**2) / (2 * kappa)
    return _discount(problem) * _normal_mean(problem.payoff, mean, variance)


def _hit_chance(problem, level):
    """That Brownian motion with drift reaches the level by the horizon: the reflection formula."""
    sd = problem.diffusion(0, problem.x0) * np.sqrt(problem.horizon)
    distance = (level - problem.x0) / sd
    toward = np.sign(distance) * problem.drift(0, problem.x0) * problem.horizon / sd
    mirrored = 2 * toward * abs(distance) + norm.logcdf(-toward - abs(distance))
    return norm.cdf(toward - abs(distance)) + np.exp(mirrored)


def brownian_hit(problem):
    """The chance that Brownian motion with drift hits its one level."""
    return _hit_chance(problem, (problem.lower or problem.upper)(0))


def geometric_hit(problem):
    """The same for geometric Brownian motion."""
    return _hit_chance(problem.in_logs(), np.log((problem.lower or problem.upper)(0)))


def fixed_lookback_call(problem):
    """E[(max - strike)+] is the integral of P(max > level) above a strike that is above x0."""
    logs, (strike,) = problem.in_logs(), problem.kinks
    mean = _integral(lambda level: _hit_chance(logs, np.log(level)), strike, np.inf)
    return _discount(problem) * mean


def floating_lookback_call(problem):
    """E[X_T - min], where the minimum so far is below x0."""
    logs, so_far = problem.in_logs(), problem.table["payoff"]["so_far"]
    minimum = so_far - _integral(lambda level: _hit_chance(logs, np.log(level)), 0, so_far)
    forward = problem.x0 * np.exp(problem.table["model"]["mu"] * problem.horizon)
    return _discount(problem) * (forward - minimum)


def time_to_a_falling_line(problem):
    """The mean time for Brownian motion to meet a line: distance over speed, by Wald's identity."""
    closing = problem.drift(0, problem.x0) + problem.upper(0) - problem.upper(1)
    return (problem.upper(0) - problem.x0) / closing


def wright_fisher_survival(problem):
    """Kimura's series for no drift: the eigenfunctions are x(1 - x) times Jacobi polynomials."""
    x, n = problem.x0, np.arange(0, TERMS, 2)  # the odd ones are orthogonal to a constant
    time = problem.horizon * problem.diffusion(0, x) ** 2 / (x * (1 - x))
    modes = x * (1 - x) * special.eval_jacobi(n, 1, 1, 2 * x - 1)
    return np.sum(2 * (2 * n + 3) / (n + 1) * modes * np.exp(-(n + 1) * (n + 2) * time / 2))


def disc_survival(problem):
    """A Bessel process of dimension 2 below a level: the Fourier–Bessel series."""
    zeros, radius = special.jn_zeros(0, TERMS), problem.upper(0)
    modes = 2 * special.j0(zeros * problem.x0 / radius) / (zeros * special.j1(zeros))
    return np.sum(modes * np.exp(-((zeros / radius) ** 2) * problem.horizon / 2))


def cir_avoids_zero(problem):
    """CIR is a squared Bessel process on another clock, whose time to zero is inverse gamma."""
    kappa, theta, sigma = (problem.table["model"][key] for key in ("kappa", "theta", "sigma"))
    clock = sigma**2 * np.expm1(kappa * problem.horizon) / (2 * kappa)
    return special.gammainc(1 - 2 * kappa * theta / sigma**2, problem.x0 / clock)


def hit_at_the_start(problem):
    """A start on or below the lower level is paid the rebate at once."""
    assert problem.x0 <= problem.lower(0)
    return problem.at_hit[0]


def martingale_mean(problem):
    """With no drift, and a diffusion that grows less than linearly, the mean stays at the start."""
    return problem.x0


def sine_acceptance(time):
    """The chance that exact simulation accepts a segment of dX = sin X dt + dW from 0.

    By Girsanov's formula it is exp(time × inf phi) / E[exp(A(W))], with inf phi = -1/2 and
    A(x) = 1 - cos x.
    """
    return np.exp(-time / 2) / _normal_mean(lambda x: np.exp(1 - np.cos(x)), 0, time)
