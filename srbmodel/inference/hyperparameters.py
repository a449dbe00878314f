"""Sample a Stan program's hyperparameters on scales that are tuned to their posterior."""

from collections.abc import Mapping, Sequence

import numpy as np

from srbmodel.inference.engine import Arrays, StanData
from srbmodel.inference.priors import Priors
from srbmodel.inference.sampler import Sampler


def sketch_hyperparameters(
    sampler: Sampler,
    program: str,
    data: StanData,
    priors: Priors,
    guesses: Mapping[str, float],
    others: Arrays | None = None,
    draws: int = 40,
    standard: int = 0,
) -> np.ndarray:
    """Rough draws (draw, element) of `free`. `others` guesses the program's other parameters."""
    guess = {"raw": priors.raw(priors.start(guesses)), **(others or {})}
    if not guess["raw"].size:
        return np.empty((draws, 0))
    with sampler.timed("tuning"):
        rough = sampler.sketch(program, {**data, **priors.stan_data()}, guess, draws, standard)
    return priors.bounded(rough["raw"])


def sample_hyperparameters(
    sampler: Sampler,
    stage: str,
    program: str,
    data: StanData | Sequence[StanData],
    priors: Priors,
    rough: np.ndarray,
    others: Arrays | None = None,
    standard: int = 0,
) -> Arrays:
    """The program's draws, given `rough` from `sketch_hyperparameters`."""
    tuned = priors.tuned_to(rough)
    by_chain = list(data) if isinstance(data, Sequence) else [data] * sampler.chains
    guess = {"raw": tuned.raw(np.median(rough, axis=0)), **(others or {})}
    fit = sampler.sample(
        stage, program, [{**d, **tuned.stan_data()} for d in by_chain], guess, standard=standard
    )
    return fit | {"free": tuned.bounded(fit["raw"])}
