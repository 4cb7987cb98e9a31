"""Seeded random problems that mix every feature of a problem with one variable.

Lookbacks, and models whose paths reach zero, are left to tests of their own.
"""

import numpy as np

import barrierlab as bl


def _model(rng, horizon):
    """A model, its start, and the spread of its end."""
    kind = rng.choice(["gbm", "bm", "ou", "cir", "logistic", "double-well", "sine", "typed"])
    sigma, timed = round(rng.uniform(0.15, 0.4), 2), rng.random() < 0.35
    wave = f" + 0.1*sin(3*t/{horizon})" if rng.random() < 0.5 else f" + 0.1*(t > {0.4 * horizon})"
    root = horizon**0.5

    def varied(number):
        return f"{number}{wave}" if timed else number

    models = {
        "gbm": (lambda: bl.GBM(0.04, varied(sigma)), 100, 100 * sigma * root),
        "bm": (lambda: bl.BM(varied(0.3), 1.2), 1, 1.2 * root),
        "ou": (lambda: bl.OU(1.5, varied(0.5), 0.8), 0.2, 0.5),
        "cir": (lambda: bl.CIR(3, varied(1), sigma / 2), 1, sigma / 4),
        "logistic": (lambda: bl.Logistic(varied(0.8), 50, sigma), 40, 25 * sigma),
        "double-well": (lambda: bl.Custom(f"x - x^3{wave * timed}", "0.7"), -0.5, 0.6),
        "sine": (lambda: bl.Custom(f"sin(x){wave * timed}", "1"), 0.3, root),
        "typed": (lambda: bl.Custom(f"0.2 - x{wave * timed}", "0.5*sqrt(1 + x^2)"), 0, 0.4),
    }
    build, x0, spread = models[kind]
    return build(), x0, min(spread, 0.4 * x0) if x0 > 1 else spread


def _barrier(rng, x0, spread, horizon):
    """The keys of a barrier, and its sides that absorb."""
    sides = [["lower"], ["upper"], ["lower", "upper"]][rng.integers(3)]
    signs = {"lower": -1, "upper": 1}
    keys = {side: round(x0 + signs[side] * rng.uniform(0.6, 1.6) * spread, 4) for side in sides}
    if rng.random() < 0.3:
        keys["reflect"] = wall = sides[rng.integers(len(sides))]
        sides = [side for side in sides if side != wall]
    if not sides:
        return keys, sides
    if rng.random() < 0.3:
        change = [f"t/{horizon}", f"sin(4*t/{horizon})", f"(t > {horizon / 2})"][rng.integers(3)]
        keys[sides[0]] = f"{keys[sides[0]]} + {rng.choice([-0.3, 0.3]) * spread:.4f}*{change}"
    monitoring = rng.random()
    if monitoring < 0.2:
        keys["dates"] = int(rng.choice([1, 4, 12]))
    elif monitoring < 0.3:
        keys["dates"] = [0.25 * horizon, 0.5 * horizon, 0.9 * horizon]
    elif monitoring < 0.45:
        keys[rng.choice(["watch_from", "watch_to"])] = 0.5 * horizon
    return keys, sides


def mixed_problem(seed):
    rng = np.random.default_rng([27, seed])
    horizon = float(rng.choice([0.5, 1, 2]))
    model, x0, spread = _model(rng, horizon)
    barrier, sides = _barrier(rng, x0, spread, horizon)
    strike, cash = round(x0 + rng.uniform(-0.3, 0.3) * spread, 4), "1 + 0.5*t"
    payoffs = [bl.Call(strike), bl.Put(strike), bl.DigitalCall(strike), bl.Terminal()]
    payoff = [*payoffs, bl.Survival()][rng.integers(4 + bool(sides))]
    terms = rng.random() if sides else 1
    if terms < 0.25:
        side = rng.choice([*sides, "either"])
        paid = rng.choice(["hit", "expiry"])
        payoff = bl.Touch(cash=cash if rng.random() < 0.4 else 1, side=side, paid=paid)
    elif terms < 0.45:
        barrier |= {"rebate": cash if rng.random() < 0.4 else 0.7}
        barrier |= {"rebate_at": rng.choice(["hit", "expiry"])}
    elif terms < 0.6:
        barrier |= {"knock": "in", "rebate": rng.choice([0, 0.3])}
    dividends = None
    if rng.random() < 0.35:
        times = [[0.5], [0.25, 0.7], [0.5, 1]][rng.integers(3)]
        dividends = bl.Dividends([t * horizon for t in times], [0.2 * spread] * len(times))
    rate = ["0.03 + 0.04*t", 0.05, 0.05, 0][rng.integers(4)]
    return bl.Problem(
        model=model, x0=x0, horizon=horizon, rate=rate, payoff=payoff,
        barrier=bl.Barrier(**barrier), dividends=dividends,
    )  # fmt: skip
