"""A sampler with a config's settings."""

from pathlib import Path

from srbmodel.core.config.run import RunConfig
from srbmodel.inference.engines import choose_engine
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.stages import StageStore


def make_sampler(config: RunConfig, stages: Path | None = None) -> Sampler:
    """It keeps finished stages in `stages`."""
    settings = config.sampling.model_dump(exclude={"place_draws"}, exclude_none=True)
    return Sampler(choose_engine(config.engine), config.seed, store=StageStore(stages), **settings)
