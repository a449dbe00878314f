"""Starting points and a first metric from the posterior's mode and curvature.

They save most of the warm-up, and cannot change what either engine converges to.
"""

from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use, and a refit needs few.
from scipy import linalg

from srbmodel.core.errors import InputError
from srbmodel.inference.engine import Arrays, ChainState
from srbmodel.inference.stanli_engine import LogDensity

# Chains start wider than the posterior, or R-hat could not see a failure to mix.
_OVERDISPERSION = 1.5
# A bounded parameter that the data say nothing about has this variance when unconstrained.
_WIDEST_VARIANCE = np.pi**2 / 3
# With some parameters held, the curvature understates how far the others can move. This
# also scatters their starts.
_WIDER_IF_FREED = 1.6
_DIFFERENCE = 1e-5
_LARGEST_HESSIAN = 1000


def starting_states(
    density: LogDensity,
    guess: Arrays,
    chains: int,
    dense: bool,
    rng: np.random.Generator,
    standard: int = 0,
) -> list[ChainState]:
    """A state for each chain, scattered round the mode that is found from `guess`.

    The last `standard` numbers are known to be close to independent standard normals. They are
    held at a draw of those, because the joint mode of many of them lies far from a typical draw.
    """
    point = density.unconstrain(guess)
    if not np.isfinite(density(point)[0]):
        raise InputError("the model cannot be evaluated on these data and priors; check [priors]")
    sought, held = point[: len(point) - standard], rng.standard_normal(standard)

    def given_held(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(np.r_[at, held])
        return value, gradient[: len(at)]

    mode = scipy.optimize.minimize(
        lambda at: tuple(-part for part in given_held(at)),
        sought,
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": 200, "maxcor": 30},
    ).x
    root, mode = _covariance_root(given_held, mode, dense), np.r_[mode, np.zeros(standard)]
    if standard:
        root *= _WIDER_IF_FREED
        root = (
            linalg.block_diag(root, np.eye(standard)) if dense else np.r_[root, np.ones(standard)]
        )
    metric = root @ root.T if dense else root**2

    states = []
    for _ in range(chains):
        noise = (1 if standard else _OVERDISPERSION) * rng.standard_normal(len(mode))
        offset = root @ noise if dense else root * noise
        # Pull back a start that the normal approximation has sent far into a tail.
        while density(mode + offset)[0] < density(mode)[0] - 10 - 4 * len(mode):
            offset /= 2
        states.append(ChainState(density.constrain(mode + offset, guess), metric, 0.3))
    return states


def cold_state(position: Arrays, dense: bool) -> ChainState:
    """A state at `position` that knows nothing yet of the posterior's shape."""
    size = sum(np.size(value) for value in position.values())
    return ChainState(position, np.eye(size) if dense else np.ones(size), 0.1)


def _covariance_root(
    density: Callable[[np.ndarray], tuple[float, np.ndarray]], mode: np.ndarray, dense: bool
) -> np.ndarray:
    """A square root of the inverse curvature: a matrix, or standard deviations if not `dense`."""
    size = len(mode)
    if not dense and size > _LARGEST_HESSIAN:
        return np.full(size, 0.3)
    gradient = density(mode)[1]
    steps = _DIFFERENCE * np.eye(size)
    curvature = np.array([gradient - density(mode + step)[1] for step in steps]) / _DIFFERENCE
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = vectors / np.sqrt(np.maximum(np.abs(values), 1 / _WIDEST_VARIANCE))
    return root if dense else np.linalg.norm(root, axis=1)
