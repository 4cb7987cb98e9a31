"""A student's NumPy simulation, with each mistake written into it. It shares no library code."""

import numpy as np

import barrierlab as bl

NOISE = {  # what multiplies the volatility and a standard normal
    "variance-for-volatility": lambda sigma, dt: sigma**2 * dt**0.5,
    "root-of-volatility": lambda sigma, dt: (sigma * dt) ** 0.5,
    "half-variance": lambda sigma, dt: sigma * (dt / 2) ** 0.5,
    "double-variance": lambda sigma, dt: sigma * (2 * dt) ** 0.5,
    "dt-for-root": lambda sigma, dt: sigma * dt,
    "no-root-dt": lambda sigma, dt: sigma,
}
MISTAKES = [
    *NOISE,
    *("no-dividend", "no-ito", "stratonovich", "step-short", "step-long", "no-discount"),
    *("end-only", "no-barrier", "knock-swapped", "survivors-only"),
]


def option(mu, sigma, rate, payoff, **barrier):
    terms = {"x0": 100, "horizon": 1, "rate": rate, "payoff": payoff}
    return bl.Problem(model=bl.GBM(mu, sigma), barrier=bl.Barrier(**barrier), **terms)


def crossing(model, x0, horizon, payoff, **barrier):
    return bl.Problem(
        model=model, x0=x0, horizon=horizon, payoff=payoff, barrier=bl.Barrier(**barrier)
    )


PROBLEMS = {
    "down-out-call": option(0.05, 0.2, 0.05, bl.Call(100), lower=90),
    "up-out-call": option(0.03, 0.3, 0.09, bl.Call(100), upper=140),
    "down-in-put": option(0.02, 0.45, 0.1, bl.Put(105), lower=75, knock="in"),
    "corridor": crossing(bl.BM(0.3, 0.7), 0, 1, bl.Survival(), lower=-1, upper=1),
    "neuron": crossing(bl.OU(1, 1, 0.6), 0, 2, bl.Touch(), upper=1.05),
    "square-root": crossing(bl.CIR(1, 1, 0.5), 1, 1, bl.Call(0.8), upper=1.6),
}


def can_make(problem, mistake):
    if mistake == "no-dividend":
        return isinstance(problem.model, bl.GBM) and problem.model.mu != problem.rate
    if mistake == "no-ito":
        return isinstance(problem.model, bl.GBM)
    if mistake == "stratonovich":
        return isinstance(problem.model, bl.GBM | bl.CIR)
    return mistake != "no-discount" or problem.rate > 0


def _step(problem, mistakes, x, dt, normal, log_step):
    """The next values, and the variance of the step for the bridge test."""
    model = problem.model
    size = next((NOISE[one] for one in mistakes if one in NOISE), lambda s, dt: s * dt**0.5)
    size = size(model.sigma, dt)
    if isinstance(model, bl.GBM):
        mu = problem.rate if "no-dividend" in mistakes else model.mu
        if "no-ito" in mistakes or (log_step and "stratonovich" not in mistakes):
            ito = 0 if "no-ito" in mistakes else model.sigma**2 / 2
            return x * np.exp((mu - ito) * dt + size * normal), (size * x) ** 2
        drift, shape = (lambda y: mu * y), (lambda y: y)
    elif isinstance(model, bl.BM):
        drift, shape = (lambda y: model.mu), np.ones_like
    else:
        drift = lambda y: model.kappa * (model.theta - y)  # noqa: E731
        shape = np.ones_like if isinstance(model, bl.OU) else lambda y: np.maximum(y, 0) ** 0.5
    new = x + drift(x) * dt + shape(x) * size * normal
    if "stratonovich" in mistakes:  # Heun's corrector
        new = (x + new + drift(new) * dt + shape(new) * size * normal) / 2
    return new, (shape(x) * size) ** 2


def code_with(*mistakes, bridge=False, log_step=True):
    def payoffs(problem, rng, paths, steps):
        dt, (lower, upper) = problem.horizon / steps, problem.levels
        x, hit = np.full(paths, float(problem.x0)), np.zeros(paths, bool)
        for _ in range(steps - ("step-short" in mistakes) + ("step-long" in mistakes)):
            new, variance = _step(problem, mistakes, x, dt, rng.standard_normal(paths), log_step)
            past = (new <= lower) | (new >= upper)
            for level in filter(np.isfinite, (lower, upper) if bridge else ()):
                gaps = (level - x) * (level - new)
                if log_step and isinstance(problem.model, bl.GBM):
                    gaps = np.log(level / x) * np.log(level / np.abs(new)) * x**2
                crossed = rng.standard_exponential(paths) * variance > 2 * gaps
                past |= crossed & ("end-only" not in mistakes)
            x, hit = new, past if "end-only" in mistakes else hit | past
        touch = isinstance(problem.payoff, bl.Touch)
        pays = hit if (touch or problem.barrier.knock == "in") else ~hit
        pays = ~pays if "knock-swapped" in mistakes else pays
        pays = np.full(paths, not touch) if "no-barrier" in mistakes else pays
        cash = np.ones(paths) if touch else problem.payoff(x)
        cash = cash * (1 if "no-discount" in mistakes else np.exp(-problem.rate * problem.horizon))
        return cash[pays] if "survivors-only" in mistakes else cash * pays

    return payoffs


def exit_times_with(*mistakes):
    def exit_times(problem, rng, paths, steps):
        dt, (lower, upper) = problem.horizon / steps, problem.levels
        x, times, count = np.full(paths, float(problem.x0)), [], 0
        while x.size and not (count == steps and {"survivors-only", "censored"} & {*mistakes}):
            x, count = (
                _step(problem, mistakes, x, dt, rng.standard_normal(x.size), True)[0],
                count + 1,
            )
            inside = (lower < x) & (x < upper)
            times.append(np.full((~inside).sum(), dt * (count + ("step-long" in mistakes))))
            x = x[inside]
        return np.concatenate([*times, np.full(x.size * ("censored" in mistakes), problem.horizon)])

    return exit_times
