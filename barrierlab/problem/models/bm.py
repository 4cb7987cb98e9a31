"""Brownian motion with drift."""

from dataclasses import dataclass

from barrierlab.arrays import Real
from barrierlab.problem.dynamics import Diffusion, Setting
from barrierlab.problem.fields import positive, real
from barrierlab.problem.lamperti.forms import ConstantDrift, Lamperti


@dataclass(frozen=True)
class BM(Diffusion):
    """dX = mu dt + sigma dW."""

    mu: float = real("Drift μ")
    sigma: float = positive("Volatility σ")

    name = "bm"
    title = "Brownian motion"
    alpha_latex = r"\mu/\sigma"
    slope_latex = "0"
    equivalent = ("{mu}", "{sigma}")
    example = {
        "model": {"mu": 0.2, "sigma": 1},
        "x0": 0,
        "horizon": 1,
        "barrier": {"lower": -1.5, "upper": 1.5},
        "payoff": {"name": "survival"},
    }

    def drift(self, x: Real) -> Real:
        return self.mu

    def diffusion(self, x: Real) -> Real:
        return self.sigma

    def lamperti(self, setting: Setting) -> Lamperti:
        return ConstantDrift(self.mu / self.sigma, setting.x0, self.sigma)

    def latex(self) -> str:
        return rf"dX = {self.factor('mu')}\,dt + {self.factor('sigma')}\,dW"
