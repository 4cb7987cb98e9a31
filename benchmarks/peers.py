"""The same work done by other libraries. Each raises ImportError if its library is absent."""

import math
import time
from collections.abc import Callable

import numpy as np

import barrierlab as bl


def quantlib_barrier(problem: bl.Problem, steps: int, paths: int) -> Callable[[], float]:
    """MCBarrierEngine with its bridge, on an up-and-out put. The run returns its standard error."""
    import QuantLib as ql  # noqa: N813

    model, payoff = problem.model, problem.payoff
    assert isinstance(model, bl.GBM) and isinstance(payoff, bl.Put)
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    dividend, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, value, days))
        for value in (problem.rate - model.mu, problem.rate)
    )
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), model.sigma, days)
    )
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(problem.x0)), dividend, rate, volatility
    )
    exercise = ql.EuropeanExercise(today + round(365 * problem.horizon))

    def run() -> float:
        put = ql.PlainVanillaPayoff(ql.Option.Put, payoff.strike)
        option = ql.BarrierOption(ql.Barrier.UpOut, problem.barrier.upper, 0.0, put, exercise)
        option.setPricingEngine(
            ql.MCBarrierEngine(
                process, "pseudorandom", timeSteps=steps, requiredSamples=paths, seed=1
            )
        )
        _require_near(option.NPV(), option.errorEstimate(), bl.reference(problem).value)
        return float(option.errorEstimate())

    return run


def quantlib_heston_paths(steps: int, paths: int) -> Callable[[], float]:
    """MCEuropeanHestonEngine with full truncation, on `speed`'s Heston call, with no barrier."""
    import QuantLib as ql  # noqa: N813

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.03, 0.0))
    spot, truncation = ql.QuoteHandle(ql.SimpleQuote(100)), ql.HestonProcess.FullTruncation
    process = ql.HestonProcess(*curves, spot, 0.04, 2, 0.04, 0.3, -0.7, truncation)
    call, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
    option = ql.VanillaOption(call, exercise)
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
    truth = option.NPV()

    def run() -> float:
        option.setPricingEngine(
            ql.MCEuropeanHestonEngine(
                process, "pseudorandom", timeSteps=steps, requiredSamples=paths, seed=1
            )
        )
        _require_near(option.NPV(), option.errorEstimate(), truth)
        return float(option.errorEstimate())

    return run


def quantlib_heston_grid(problem: bl.Problem, error: float) -> tuple[float, float, int]:
    """FdHestonBarrierEngine on the preset heston-up-out-call, on ever finer grids.

    It stops once its error is at most `error`, or a solve has taken ten seconds. Returns the
    last solve's seconds, its error and its time steps.
    """
    import QuantLib as ql  # noqa: N813

    today, days, named = ql.Date(1, 1, 2025), ql.Actual365Fixed(), problem.parameters
    ql.Settings.instance().evaluationDate = today
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (named["r"], 0))
    variance = problem.number("x0.v"), named["kappa"], named["theta"], named["xi"]
    spot, rho = ql.QuoteHandle(ql.SimpleQuote(problem.number("x0.S"))), "model.correlation"
    model = ql.HestonModel(ql.HestonProcess(*curves, spot, *variance, problem.number(rho)))
    call = ql.PlainVanillaPayoff(ql.Option.Call, problem.number("payoff.strike"))
    terms = ql.Barrier.UpOut, problem.barrier.upper, 0.0, call, ql.EuropeanExercise(today + 365)
    truth, steps, seconds, missed = bl.reference(problem).value, 25, 0.0, math.inf
    while missed > error and seconds < 10:
        option, steps, began = ql.BarrierOption(*terms), 2 * steps, time.perf_counter()
        option.setPricingEngine(ql.FdHestonBarrierEngine(model, steps, steps, 50))
        missed, seconds = abs(option.NPV() - truth), time.perf_counter() - began
    return seconds, missed, steps


def sdepy_euler(problem: bl.Problem, steps: int, paths: int) -> Callable[[], float]:
    """Euler for the sine diffusion under an upper barrier, in batches that fit the cache."""
    import sdepy

    @sdepy.integrate(q=0, sources={"dt", "dw"})
    def sine(t: float, x: np.ndarray) -> dict[str, object]:
        return {"dt": np.sin(x), "dw": 1}

    batch, times = 20_000, np.linspace(0, problem.horizon, steps + 1)
    mean = bl.scheme_mean(problem, "euler", steps)

    def run() -> float:
        process, values = sine(x0=problem.x0, paths=batch, rng=np.random.default_rng(1)), []
        for _ in range(paths // batch):
            x = np.asarray(process(times))
            values.append(x[-1] * (x.max(axis=0) < problem.barrier.upper))
        error = float(np.std(values)) / math.sqrt(paths)
        _require_near(float(np.mean(values)), error, mean)
        return error

    return run


def numpy_normals(count: int) -> Callable[[], float]:
    """NumPy's default generator filling one reused buffer: the least that Euler could cost."""

    def run() -> float:
        rng, buffer = np.random.default_rng(1), np.empty(2**15)
        for _ in range(round(count / buffer.size)):
            rng.standard_normal(out=buffer)
        return math.nan

    return run


def _require_near(value: float, error: float, truth: float) -> None:
    if abs(value - truth) > 5 * error:
        raise RuntimeError(f"The peer gave {value} ± {error} for {truth}: it did other work.")
