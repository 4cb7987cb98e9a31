"""The discount factor exp(-∫r dt) of a short rate that is a formula in t."""

import numpy as np
from scipy import integrate

from barrierlab.arrays import Array, Real
from barrierlab.errors import ProblemError, quote
from barrierlab.formulas.curves import curves_of
from barrierlab.formulas.formula import Formula

_CELLS = 8  # at least, on each smooth piece
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def smooth_edges(key: str, formula: Formula, horizon: float) -> Array:
    """Times between which a formula in t is smooth, and has no feature that is any narrower."""
    parts = [
        curve.cells().refine(np.linspace(curve.start, curve.end, _CELLS + 1), 2)
        for curve in curves_of(key, formula, 0.0, horizon)
    ]
    return np.unique(np.concatenate(parts))


class RateCurve:
    """∫r dt, tabulated at the edges of cells on which the rate is smooth."""

    def __init__(self, text: str, formula: Formula, horizon: float) -> None:
        self.formula, self.edges = formula, smooth_edges("rate", formula, horizon)
        # Tanh-sinh quadrature also takes a singularity at a cell's end, such as that of 1/√t.
        cells = integrate.tanhsinh(self._rate, self.edges[:-1], self.edges[1:], atol=1e-15)
        if (faulty := ~(cells.error < 1e-9)).any():
            raise ProblemError(
                f"rate {quote(text)} has no finite integral near t = "
                f"{self.edges[:-1][faulty][0]:.6g}: change the formula."
            )
        self.totals = np.append(0, np.cumsum(cells.integral))

    def _rate(self, t: Array) -> Array:
        """The short rate at these times."""
        return self.formula(0.0, t=t)

    def integral(self, t: Real) -> Array:
        """∫r from 0 to each time. It is taken back from the next edge, so never meets t = 0."""
        t = np.clip(t, 0.0, self.edges[-1])
        cell = np.searchsorted(self.edges, t)
        half = np.asarray(self.edges[cell] - t) / 2
        rates = self._rate(np.asarray(t)[..., None] + half[..., None] * (1 + _NODES))
        return np.asarray(self.totals[cell] - half * (np.nan_to_num(rates) @ _WEIGHTS))
