"""Any one-dimensional problem as a few legs of unit noise between still walls."""

from barrierlab.methods.legs.cutting import legs_of, stands_still, still_leg
from barrierlab.methods.legs.leg import Leg, carry, smooth_unit

__all__ = ["Leg", "carry", "legs_of", "smooth_unit", "stands_still", "still_leg"]
