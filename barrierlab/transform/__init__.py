"""Any one-dimensional problem as a few legs of unit noise between still walls."""

from barrierlab.transform.interval import TimeInterval, carry, smooth_unit
from barrierlab.transform.transformed import (
    homogeneous_interval,
    intervals_of,
    needs_no_time_change,
)

__all__ = [
    "TimeInterval",
    "carry",
    "homogeneous_interval",
    "intervals_of",
    "needs_no_time_change",
    "smooth_unit",
]
