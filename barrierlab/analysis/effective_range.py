"""How far a diffusion can get by the horizon.

For any rate r, P(level is hit by T) <= e^{rT} E[e^{-r tau}], and that transform solves an ordinary
differential equation. We march outward from the start, solving it with coefficients frozen on
short cells, for a ladder of rates at once. Reflecting the path at its start keeps the bound safe.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from barrierlab.analysis.feller import CLOSEST, Coefficient
from barrierlab.arrays import Array
from barrierlab.work import checkpoint

NEVER = 1e-18  # below the resolution of a double-precision uniform number
NEVER_DEVIATIONS = 9.0  # Brownian motion rises so many standard deviations with the chance 2e-19
UNSEEN = 1e-15  # a chance that no sum of doubles could show: leaving it out is no bias
_MOST_CELLS = 6000
_RATES = 2.0 ** np.arange(0, 46)
_TRANSIT = 1e-11  # of the horizon: a time too short to show in any answer

Ending = Literal["never", "stop", "boundary", "unbounded"]


@dataclass(frozen=True)
class EffectiveRange:
    """Levels outward from the start, and a bound on the log chance of hitting each in time.

    The march ends where the chance is `never`, at the `stop` it was given, at a `boundary` where
    the coefficients fail, or not at all (`unbounded`).
    """

    levels: Array
    log_chance: Array
    ending: Ending

    @property
    def edge(self) -> float:
        """The last level of the march."""
        return float(self.levels[-1])

    @property
    def chance(self) -> float:
        """The bound on the probability of hitting the edge in time."""
        return math.exp(self.log_chance[-1])

    def level(self, chance: float) -> float:
        """The nearest level hit with at most this chance, or else the edge."""
        rare = np.flatnonzero(self.log_chance <= math.log(chance))
        return float(self.levels[rare[0]]) if rare.size else self.edge


def singular_cutoff(
    drift: Coefficient,
    diffusion: Coefficient,
    start: float,
    point: float,
    horizon: float,
    transit: float = _TRANSIT,
) -> float:
    """Where to stop short of a singular point: so near that the path crosses the gap at once.

    If it never does, as when the noise fades with the distance, as near as the digits allow.
    """
    whole = abs(start - point)
    least = min(max(CLOSEST * abs(point), 1e-90 * whole), whole / 100)
    gaps = np.maximum(whole * 0.1 ** np.arange(6, 91), least)
    x = point + math.copysign(1.0, start - point) * gaps
    with np.errstate(all="ignore"):
        sigma = np.abs(diffusion(x)) + 0 * x
        rates = (sigma / gaps) ** 2 + np.abs(drift(x)) / gaps
    sound = np.logical_and.accumulate(np.isfinite(rates) & (sigma > 1e-140))
    done = ~np.append(sound[1:], False) | (rates > 1 / (horizon * transit))
    return float(x[np.argmax(done)])


@np.errstate(all="ignore")
def hitting_bounds(
    drift: Coefficient,
    diffusion: Coefficient,
    start: float,
    stop: float,
    horizon: float,
    never: float = NEVER,
) -> EffectiveRange:
    """March from `start` toward `stop`, which may be infinite, until the chance is `never`."""
    side = math.copysign(1.0, stop - start)
    rates = _RATES / horizon
    log_growth, ratio = np.zeros(rates.size), np.zeros(rates.size)
    levels, log_chance = [start], [0.0]
    width = float(abs(diffusion(np.float64(start)))) * math.sqrt(horizon) / 16
    shares = np.array([0.0, 0.381966, 1.0])  # uneven, so that a periodic drift cannot hide
    ending: Ending = "unbounded"
    while len(levels) < _MOST_CELLS and abs(levels[-1]) < 1e150:
        checkpoint()
        here = levels[-1]
        last = width >= abs(stop - here)
        width = min(width, abs(stop - here))
        if not last and not width > 1e-14 * abs(here) + 1e-150:
            ending = "boundary"
            break
        points = here + side * width * shares
        sigmas = np.abs(diffusion(points)) + 0 * points
        drifts = side * drift(points) / sigmas
        sigma, alpha = (sigmas[0] + sigmas[2]) / 2, (drifts[0] + drifts[2]) / 2
        length, change = width / sigma, drifts.max() - drifts.min()
        steady = sigmas.max() < 1.15 * sigmas.min() and (
            change * length < 0.02 or change < 0.1 * abs(alpha)
        )
        # A jump in the diffusion never looks steady, however short the cell.
        jump = length < 1e-9 * math.sqrt(horizon) and 1.3 < sigmas.max() / sigmas.min() < 1e6
        jump = jump and np.ptp(np.sort(sigmas)[:2]) * np.ptp(np.sort(sigmas)[1:]) < 1e-6 * sigma**2
        if not (np.isfinite(change) and (steady or jump)):
            width /= 2
            continue
        root = np.sqrt(alpha * alpha + 2 * rates)
        large = root + abs(alpha)
        rise, fall = (2 * rates / large, large) if alpha > 0 else (large, 2 * rates / large)
        up, down = ratio * sigma + fall, (rise - ratio * sigma) * np.exp(-2 * root * length)
        log_growth += rise * length + np.log((up + down) / (2 * root))
        ratio = np.maximum(rise * up - fall * down, 0) / (up + down) / sigma
        levels.append(stop if last else float(points[2]))
        log_chance.append(min(log_chance[-1], float(np.nanmin(_RATES - log_growth, initial=0))))
        if last or log_chance[-1] < math.log(never):
            ending = "stop" if last else "never"
            break
        width = min(1.6 * width, sigma * (math.sqrt(horizon) / 2 + max(alpha, 0) * horizon / 20))
    return EffectiveRange(np.array(levels), np.array(log_chance), ending)
