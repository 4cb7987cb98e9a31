"""The one-factor LIBOR market model under the spot measure (Glasserman–Staum, example 3)."""

from dataclasses import dataclass

from barrierlab.analysis.coefficients import Setting, Zero
from barrierlab.errors import ProblemError
from barrierlab.problem.barrier import Barrier
from barrierlab.problem.dynamics import Model
from barrierlab.problem.fields import Choice, Number, declare, positive
from barrierlab.problem.payoffs import Digital, Payoff, Survival

_MOST_PERIODS = 200  # each is a row of every path's state


@dataclass(frozen=True)
class Libor(Model):
    """The one-factor LIBOR market model of Glasserman and Staum.

    All forward rates start at x0. The payoff reads the rate of a swap that starts at the horizon. A
    call (the payer swaption), a put or `Terminal` is multiplied by the swap's annuity. The barrier
    is monitored on the reset dates, so `dates` must be horizon / accrual.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    sigma : float or str
        The volatility of every forward rate.
    tenor : float or str
        The length of the swap, in years.
    accrual : float or str, default 0.5
        The years between resets.
    watch : {"rate", "swap"}, default "rate"
        Whether the barrier is on the current rate or on the forward swap rate.
    watch_from, watch_to : float or str, optional
        The years between which it is monitored. The default is the whole horizon.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.Libor(sigma=0.2, tenor=2)
    >>> problem = bl.Problem(
    ...     model=model, x0=0.05, horizon=1,
    ...     barrier=bl.Barrier(lower=0.04, dates=2), payoff=bl.Survival(),
    ... )
    >>> 0.7 < bl.estimate(problem, "standard", 2_000, seed=1).value < 0.9
    True
    """

    sigma: float = declare(Number("Volatility λ", low=1e-12, high=3))
    tenor: float = positive("Swap length (years)")
    accrual: float = positive("Years between resets", 0.5)
    watch: str = declare(Choice("Barrier on", ("rate", "swap")), "rate")
    watch_from: float = declare(Number("Watched from (years)", low=0), 0.0)
    watch_to: float | None = positive("Watched until (years)", None)

    name = "libor"
    title = "LIBOR market model"
    example = {
        "model": {"sigma": 0.3, "tenor": 2},
        "x0": 0.05,
        "horizon": 2,
        "barrier": {"lower": 0.05, "upper": 0.07, "dates": 4},
        "payoff": {"name": "call", "strike": 0.05},
    }

    @property
    def zero(self) -> Zero:
        return "unreachable"

    def periods(self, years: float) -> int:
        """The number of accrual periods in so many years."""
        return round(years / self.accrual)

    def monitored(self, date: int) -> bool:
        """Whether the barrier counts on this reset date, the first being 1."""
        time = date * self.accrual
        return self.watch_from - 1e-9 <= time <= (self.watch_to or time) + 1e-9

    def ineffective_keys(self, x0: float, barrier: Barrier) -> dict[str, str]:
        given = {
            "watch": self.watch != "rate",
            "watch_from": self.watch_from,
            "watch_to": self.watch_to,
        }
        return {key: "there is no barrier" for key in given if given[key] and not barrier.present}

    def check(self, setting: Setting, barrier: Barrier, rate: float) -> None:
        for key, years in (("horizon", setting.horizon), ("model.tenor", self.tenor)):
            count = self.periods(years)
            if not 1 <= count <= _MOST_PERIODS or abs(count * self.accrual - years) > 1e-9:
                raise ProblemError(
                    f"{key} must be 1 to {_MOST_PERIODS} whole periods of model.accrual "
                    f"({self.accrual:g} years), not {years:g}."
                )
        resets = self.periods(setting.horizon)
        if barrier.varies_within(setting.horizon):
            raise ProblemError(
                "The LIBOR model has levels that stand still and a window of its own: give "
                "barrier.lower and barrier.upper as numbers, and use model.watch_from and watch_to."
            )
        if barrier.present and barrier.dates != resets:
            raise ProblemError(
                f"The LIBOR model is watched on resets: set barrier.dates = {resets}."
            )
        if not any(self.monitored(date) for date in range(1, resets + 1)):
            raise ProblemError("model.watch_from to model.watch_to holds no reset date: widen it.")
        if rate:
            raise ProblemError("The LIBOR model discounts by its own rates: set rate = 0.")
        if setting.x0 > 1:
            raise ProblemError("x0 is the forward rate as a fraction, at most 1: 5% is 0.05.")

    def pays_annuity(self, payoff: Payoff) -> bool:
        """Whether the payoff is multiplied by the swap's annuity; cash is not."""
        return not isinstance(payoff, Survival | Digital)

    def payoff_latex(self, payoff: Payoff) -> str:
        paid = payoff.latex().replace("X_T", r"\text{swap rate}")
        return rf"[{paid}] \cdot \text{{annuity}}" if self.pays_annuity(payoff) else paid

    def latex(self) -> str:
        return rf"dF_k/F_k = \mu_k(F)\,dt + {self.coefficient('sigma')}dW"
