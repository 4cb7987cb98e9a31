"""How fast a drift and a diffusion grow as t falls to zero, as those of a clock t^0.6 do."""

from functools import lru_cache

import numpy as np

from barrierlab.formulas.formula import Formula

STEEPEST_GROWTH = 0.9  # nearer to 1, which has no integral, the start would need t below 1e-100
_TIMES = np.array([[1e-60], [1e-30]])  # so early that only the leading power is left
_PLACES = np.outer([-0.7, 0.7], 10.0 ** np.arange(-6, 7)).ravel()  # of any size, and not round


@lru_cache(maxsize=64)
def growth_at_zero(formulas: tuple[Formula, Formula]) -> float:
    """The least a ≥ 0 for which the drift and the squared diffusion are both O(t^-a)."""
    with np.errstate(all="ignore"):
        drift, noise = (np.log(np.abs(formula(_PLACES, t=_TIMES))) for formula in formulas)
        powers = -np.diff([drift, 2 * noise], axis=1) / np.diff(np.log(_TIMES), axis=0)
    return round(float(np.nanmax(powers, initial=0.0)), 9)
