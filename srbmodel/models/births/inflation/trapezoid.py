"""The shape of an inflation over time."""

import numpy as np

SHAPES = ("height", "rise", "flat", "fall")
TRAPEZOID = ("start", *SHAPES)
"""An array of trapezoids has these five along its first axis; all but `height` are in years."""
OWN_WANDER = ("wander_size", "wander_rate")
"""What our variants add to each trapezoid: the size of its wander, and its rate of decay."""


def inflation_in(years: np.ndarray, trapezoids: np.ndarray) -> np.ndarray:
    """What each trapezoid of (5, draw) adds to the sex ratio, as (year, draw)."""
    start, height, rise, flat, fall = trapezoids[:5]
    elapsed = years[:, None] - start
    share = np.minimum(elapsed / rise, (rise + flat + fall - elapsed) / fall)
    return height * np.clip(share, 0, 1)
