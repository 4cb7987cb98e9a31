"""Any one-dimensional problem as a few legs of unit noise between still walls."""

from barrierlab.transform.interval import Leg, carry, smooth_unit
from barrierlab.transform.transformed import legs_of, stands_still, still_leg

__all__ = ["Leg", "carry", "legs_of", "smooth_unit", "stands_still", "still_leg"]
