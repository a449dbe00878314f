"""Robust local quadratic regression, like R's `loess(family = "symmetric")`.

statsmodels' lowess fits only straight lines, which flatten the peak of the under-five curve.
"""

import numpy as np

# R's span of 0.75 carries the curve's descent on through the flat end below 5 per 1,000.
_SPAN = 0.3
_FITS = 4
_VERTICES = 60


def loess(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The smooth of `y` on `x` at the given points, held level beyond the range of `x`."""
    vertices = np.linspace(x.min(), x.max(), _VERTICES)
    offset = x - vertices[:, None]
    reach = np.quantile(np.abs(offset), _SPAN, axis=1, keepdims=True)
    offset /= np.maximum(reach, 1e-9) * (1 + 1e-6)
    nearness = np.clip(1 - np.abs(offset) * offset**2, 0, None) ** 3
    powers = np.stack([np.ones_like(offset), offset, offset**2], axis=1)

    trust = np.ones_like(y)
    for _ in range(_FITS):
        weighted = powers * (nearness * trust)[:, None]
        normal = weighted @ powers.transpose(0, 2, 1)
        smooth = (np.linalg.pinv(normal) @ (weighted @ y)[..., None])[:, 0, 0]
        miss = y - np.interp(x, vertices, smooth)
        # The floor keeps points in play when most of them are fitted exactly.
        limit = max(6 * np.median(np.abs(miss)), 0.01 * np.std(y), 1e-12)
        trust = np.clip(1 - (miss / limit) ** 2, 1e-3, None) ** 2
    return np.interp(at, vertices, smooth)
