"""A place's lasting log multiplier: Student t with 3 degrees of freedom, truncated above.

A t is a normal whose precision is gamma distributed. The trapezoid rule over the log of that
precision turns it into a short mixture of normals, under which a level integrates out.
"""

import numpy as np
from scipy import special

from srbmodel.inference.ar1 import LevelTerms, normal_level

DEGREES_OF_FREEDOM = 3
HIGHEST_LEVEL = float(np.log(1.6))

# The mixture's density is within 0.01% of the t's, out to 40 scales from zero.
_LOG_PRECISION = np.arange(2.2, -11.6, -0.65)
_DENSITY = np.exp(DEGREES_OF_FREEDOM / 2 * (_LOG_PRECISION - np.exp(_LOG_PRECISION)))
NODE_VARIANCE = np.exp(-_LOG_PRECISION)
NODE_WEIGHT = _DENSITY / _DENSITY.sum()


def draw_level(terms: LevelTerms, scale: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a level given its series' rows, one for each draw of the t's `scale`."""
    node_sd = np.sqrt(NODE_VARIANCE)[:, None] * scale
    mean, sd = map(np.asarray, normal_level(terms, 0.0, node_sd))
    log_allowed = special.log_ndtr((HIGHEST_LEVEL - mean) / sd)
    log_weight = np.log(NODE_WEIGHT[:, None] * sd / node_sd) + (mean / sd) ** 2 / 2 + log_allowed
    cumulative = np.exp(log_weight - log_weight.max(axis=0)).cumsum(axis=0)
    node = (cumulative < rng.random(len(scale)) * cumulative[-1]).sum(axis=0)

    chosen = node, np.arange(len(scale))
    log_share = log_allowed[chosen] - rng.standard_exponential(len(scale))
    return mean[chosen] + sd[chosen] * special.ndtri_exp(log_share)
