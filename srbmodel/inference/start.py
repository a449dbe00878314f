"""Starting points and a first metric from the posterior's mode and curvature.

They save most of the warm-up, and cannot change what either engine converges to.
"""

import numpy as np
from scipy import optimize

from srbmodel.core.errors import InputError
from srbmodel.inference.engine import Arrays, ChainState
from srbmodel.inference.stanli_engine import LogDensity

# Chains start wider than the posterior, or R-hat could not see a failure to mix.
_OVERDISPERSION = 1.5
# A bounded parameter that the data say nothing about has this variance when unconstrained.
_WIDEST_VARIANCE = np.pi**2 / 3
_DIFFERENCE = 1e-5
_LARGEST_HESSIAN = 1000


def starting_states(
    density: LogDensity, guess: Arrays, chains: int, dense: bool, rng: np.random.Generator
) -> list[ChainState]:
    """A state for each chain, scattered round the mode that is found from `guess`."""
    point = density.unconstrain(guess)
    if not np.isfinite(density(point)[0]):
        raise InputError("the model cannot be evaluated on these data and priors; check [priors]")
    mode = optimize.minimize(
        lambda at: tuple(-part for part in density(at)),
        point,
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": 200, "maxcor": 30},
    ).x
    root = _covariance_root(density, mode, dense)
    metric = root @ root.T if dense else root**2

    states = []
    for _ in range(chains):
        noise = _OVERDISPERSION * rng.standard_normal(len(mode))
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


def _covariance_root(density: LogDensity, mode: np.ndarray, dense: bool) -> np.ndarray:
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
