"""The sine diffusion, the running example of the exact simulation papers."""

from dataclasses import dataclass

import numpy as np

from barrierlab import trig
from barrierlab.analysis.coefficients import Setting
from barrierlab.analysis.lamperti.forms import ConstantDrift, Lamperti, Quantity
from barrierlab.arrays import Array, Real
from barrierlab.problem.dynamics import Diffusion
from barrierlab.problem.fields import real


@dataclass(frozen=True)
class _SineUnit(Lamperti):
    """The sine diffusion, which has unit diffusion already."""

    amplitude: float
    period = 2 * np.pi

    def to_unit(self, x: Real) -> Real:
        return x

    def from_unit(self, y: Real) -> Real:
        return y

    def alpha(self, y: Real) -> Real:
        return self.amplitude * trig.sin(y)

    def slope(self, y: Real) -> Real:
        return self.amplitude * trig.cos(y)

    def potential(self, y: Real) -> Real:
        return -self.amplitude * trig.cos(y)

    def phi(self, y: Real) -> Real:
        slope = self.slope(y)
        return (self.amplitude**2 + slope * (1 - slope)) / 2

    def majorant_curvature(self, y: Array) -> Array:
        # The tightest parabola is centred on the nearest trough of A, and touches A twice.
        turns = y / (2 * np.pi) - (self.amplitude < 0) / 2
        return abs(self.amplitude) * np.sinc(2 * (turns - np.rint(turns)))

    def extent(self, quantity: Quantity, low: Real, high: Real) -> tuple[Real, Real]:
        size = abs(self.amplitude)
        least, most = -size, size
        if quantity == "phi":
            least, most = -size / 2, (size * size + 0.25) / 2 if size > 0.5 else size / 2
        shape = np.broadcast(low, high).shape
        return np.full(shape, least), np.full(shape, most)


@dataclass(frozen=True)
class Sine(Diffusion):
    """Beskos and Roberts' test model: dX = amplitude sin X dt + dW.

    A number may also be a formula in the problem's parameters, such as "r - q".

    Parameters
    ----------
    amplitude : float or str, default 1
        The size of the drift.

    Raises
    ------
    ProblemError
        If a value is invalid. The message names the field and the remedy.

    Examples
    --------
    >>> import barrierlab as bl
    >>> model = bl.Sine()
    >>> problem = bl.Problem(
    ...     model=model, x0=0, horizon=1, barrier=bl.Barrier(upper=2), payoff=bl.Survival()
    ... )
    >>> round(bl.reference(problem).value, 4)  # the probability of no hit
    0.8742
    """

    amplitude: float = real("Amplitude of the sine", 1.0)

    name = "sine"
    title = "Sine diffusion"
    alpha_latex = r"a \sin X"
    slope_latex = r"a \cos X"
    equivalent = ("{amplitude}*sin(x)", "1")
    example = {
        "model": {},
        "x0": 2,
        "horizon": 5,
        "barrier": {"lower": 1, "upper": 4.5},
        "payoff": {"name": "terminal"},
    }

    def drift(self, x: Real) -> Real:
        return trig.sin(x) if self.amplitude == 1 else self.amplitude * trig.sin(x)

    def diffusion(self, x: Real) -> Real:
        return 1.0

    def lamperti(self, setting: Setting) -> Lamperti:
        return _SineUnit(self.amplitude) if self.amplitude else ConstantDrift(0.0, 0.0, 1.0)

    def latex(self) -> str:
        return rf"dX = {self.coefficient('amplitude')}\sin X\,dt + dW"
