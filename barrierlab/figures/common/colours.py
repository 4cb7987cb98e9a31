"""The palette: Okabe and Ito's colour-blind-safe hues, at a lightness for white and for black."""

NEUTRAL = "#868B98"
BLUE, SKY, GREEN = "#1F83D0", "#3FA9DE", "#009E73"
ORANGE, RED, PINK, PURPLE = "#DB9400", "#D55E00", "#CC79A7", "#9270DB"
CRIMSON = "#DC2446"  # for Euler, since RED is too near the ORANGE of its bridge


def faint(colour: str, opacity: float) -> str:
    """A hexadecimal colour with this opacity."""
    return f"rgba({', '.join(str(int(colour[k : k + 2], 16)) for k in (1, 3, 5))}, {opacity})"
