"""Random problems with one narrow feature each, built to have an answer in closed form."""

import math

import numpy as np
from cases import problem, struck, typed
from scipy.stats import gamma, norm

# Of u, a pulse of unit area and its integral from minus infinity.
PULSES = {
    "gaussian": ("exp(-({u})^2)/sqrt(pi)", lambda u: (1 + math.erf(u)) / 2),
    "lorentzian": ("1/(pi*(1 + ({u})^2))", lambda u: 0.5 + math.atan(u) / math.pi),
    "sech": ("sech({u})^2/2", lambda u: (1 + math.tanh(u)) / 2),
    "alpha": ("max({u}, 0)*exp(-max({u}, 0))", gamma(2).cdf),
    "box": ("(tanh(4*({u}) + 4) - tanh(4*({u}) - 4))/4", None),
}


def _log_cosh(u):
    return abs(u) + math.log1p(math.exp(-2 * abs(u)))


def _pulse(rng, horizon, width):
    """A formula in t with its area on the horizon."""
    text, integral = PULSES[rng.choice(list(PULSES))]
    integral = integral or (lambda u: (_log_cosh(4 * u + 4) - _log_cosh(4 * u - 4)) / 16)
    centre, width = rng.uniform(0.05, 0.95) * horizon, width * horizon
    area = integral((horizon - centre) / width) - integral(-centre / width)
    return f"({text.format(u=f'(t - {centre!r})/{width!r}')})/{width!r}", area


def _survival(level, variance):
    return 2 * norm.cdf(level / math.sqrt(variance)) - 1


def drift_pulse(rng, width):
    horizon, size = 10 ** rng.uniform(-2, 2), rng.uniform(0.3, 1)
    pulse, area = _pulse(rng, horizon, width)
    root = math.sqrt(horizon)
    model = typed(f"{size * root!r}*{pulse}", "1")
    return problem(model, 0, horizon, struck("digital-call", 0)), norm.cdf(size * area)


def drift_step(rng, width):
    centre, size = rng.uniform(0.1, 0.9), rng.uniform(0.5, 2)
    model = typed(f"{size!r}*tanh((t - {centre!r})/{width!r})", "1")
    mean = size * width * (_log_cosh((1 - centre) / width) - _log_cosh(centre / width))
    return problem(model, 0, 1, struck("digital-call", 0)), norm.cdf(mean)


def variance_pulse(rng, width):
    size = rng.uniform(0.5, 2)
    pulse, area = _pulse(rng, 1, width)
    model = typed("0", f"sqrt(1 + {size!r}*{pulse})")
    return problem(model, 0, 1, upper=1), _survival(1, 1 + size * area)


def event_day(rng, width):
    size = rng.uniform(0.01, 0.05)
    pulse, area = _pulse(rng, 1, width)
    model, root = typed("0", f"x*sqrt(0.04 + {size!r}*{pulse})"), math.sqrt(0.04 + size * area)
    return problem(model, 100, 1, struck("call", 100)), 100 * (2 * norm.cdf(root / 2) - 1)


def level_and_drift(rng, width):
    """The drift is the level's slope, so the gap between them is a Brownian motion."""
    u, size = f"((t - {rng.uniform(0.45, 0.9)!r})/{width!r})", rng.uniform(0.2, 0.7)
    model = typed(f"{2 * size / width!r}*{u}*exp(-{u}^2)", "1")
    return problem(model, 0, 1, upper=f"1 - {size!r}*exp(-{u}^2)"), _survival(1, 1)


def _far_level(rng):
    """None, or one that moves and is never hit, which takes the methods for time."""
    return {"upper": "12 + t"} if rng.random() < 0.5 else {}


def drift_bump(rng, width):
    """The payoff is the scale function, which is a martingale."""
    centre, size = rng.uniform(-0.7, 0.7), rng.uniform(0.2, 0.7)
    u = f"((x - {centre!r})/{width!r})"
    model = typed(f"-{size / width!r}*exp(-{u}^2)/sqrt(pi)/(1 + {size!r}*erf({u}))", "1")
    scale = f"x + {size * width!r}*({u}*erf({u}) + exp(-{u}^2)/sqrt(pi))"
    v = -centre / width
    start = size * width * (v * math.erf(v) + math.exp(-v * v) / math.sqrt(math.pi))
    return problem(model, 0, 1, {"name": "custom", "formula": scale}, **_far_level(rng)), start


def diffusion_dip(rng, width):
    """With this drift, the integral of 1/sigma is a Brownian motion."""
    centre, size = rng.uniform(0.1, 0.7), rng.uniform(0.1, 0.5)
    u = f"((x - {centre!r})/{width!r})"
    bump = f"{size / width!r}*exp(-{u}^2)"
    model = typed(f"{u}/{width!r}*{bump}/(1 + {bump})^3", f"1/(1 + {bump})")
    gain = math.erf((1 - centre) / width) + math.erf(centre / width)
    chance = norm.sf(1 + size * math.sqrt(math.pi) / 2 * gain)
    return problem(model, 0, 1, struck("digital-call", 1), **_far_level(rng)), chance


def payoff_peak(rng, width):
    centre = rng.uniform(-1, 1)
    peak = {"name": "custom", "formula": f"1 + norm.pdf((x - {centre!r})/{width!r})/{width!r}"}
    model = {"name": "bm", "mu": 0, "sigma": 1} if rng.random() < 0.5 else typed("0", "1")
    truth = 1 + norm.pdf(centre, scale=math.hypot(1, width))
    return problem(model, 0, 1, peak, **_far_level(rng)), truth


KINDS = (
    *(drift_pulse, drift_step, variance_pulse, event_day, level_and_drift),
    *(drift_bump, diffusion_dip, payoff_peak),
)


def drawn(seed):
    """A problem and its true value. The kinds take turns, and the widths go from 1e-1 to 1e-5."""
    rng = np.random.default_rng(seed)
    return KINDS[seed % len(KINDS)](rng, 10 ** rng.uniform(-5, -1))
