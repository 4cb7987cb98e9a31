"""Any one-dimensional problem as a few legs of unit noise between still walls."""

from barrierlab.methods.legs.leg import Leg, carry, smooth_unit, still_leg

__all__ = ["Leg", "carry", "smooth_unit", "still_leg"]
