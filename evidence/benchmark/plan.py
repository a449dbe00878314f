"""What is measured, at what size, and where finished measurements are kept."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from evidence.benchmark.problems import Problem
from srbmodel.api.setup import write_world
from srbmodel.core import files
from srbmodel.core.registry import model_named
from srbmodel.inference.engine import Arrays
from srbmodel.inference.sampler import StageStore, fingerprint
from srbmodel.models.births.simulate import simulated_world

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sizes:
    """`iterations` are JAGS's per chain after warm-up; `settings` change our configs, by model."""

    iterations: int
    places: Mapping[str, int]
    growth: int
    literal_draws: Mapping[str, int]
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


FULL = Sizes(
    iterations=9_000,
    places={"births": 212, "mortality": 195, "no-risk": 80},
    growth=10,
    # CmdStan's trees are so deep that its usual 1,000 would take hours.
    literal_draws={"CmdStan": 200, "nutpie": 1000},
)
_BRIEF = {"sampling": {"chains": 2, "warmup": 50, "draws": 50}, "output": {"figures": "none"}}
SMOKE = Sizes(
    iterations=100,
    places={"births": 3, "mortality": 2, "no-risk": 3},
    growth=2,
    literal_draws=dict.fromkeys(FULL.literal_draws, 20),
    settings={
        "births": _BRIEF | {"inflation": {"particles": 500, "stan_particles": 100}},
        "mortality": _BRIEF,
    },
)


@dataclass(frozen=True)
class Plan:
    """In a smoke run, tiny simulated worlds stand in for the real data."""

    out: Path
    data_dir: Path | None = None
    smoke: bool = False
    engine: ClassVar[str] = "stanli"

    @property
    def sizes(self) -> Sizes:
        return SMOKE if self.smoke else FULL

    def remember(self, name: str, inputs: object, measure: Callable[[], Arrays]) -> Arrays:
        """`measure()`, unless it has been finished before from the same inputs."""
        store, key = StageStore(self.out / "measurements"), fingerprint(inputs)
        found = store.load(name, key)
        if found is None:
            log.info("Measuring %s ...", name)
            found = measure()
            store.save(name, key, found)
        return found

    def real_config(self, model: str) -> Path:
        return self.simulated_config(model) if self.smoke else files.CONFIGS / f"world-{model}.toml"

    def problem(self, model: str, config: Path | None = None) -> Problem:
        """The published model, which alone the other samplers have; by default on the real data."""
        if config is None and model == "births":
            published = files.CONFIGS / "world-births-2021.toml"
            config = self.simulated_config(model, variant="2021") if self.smoke else published
        changes = {"engine": self.engine, **self.sizes.settings.get(model, {})}
        changes["lasting_errors"] = False
        return Problem.load(config or self.real_config(model), self.data_dir, changes)

    def simulated_config(self, model: str, times: int = 1, variant: str = "robust") -> Path:
        """`variant` is that of births."""
        name = f"{model}-{variant}" if model == "births" else model
        return self._world(name, model, self.sizes.places[model] * times, variant)

    def no_risk_config(self) -> Path:
        return self._world("no-risk", "births", self.sizes.places["no-risk"], any_at_risk=False)

    def _world(
        self, name: str, model: str, places: int, variant: str = "2021", *, any_at_risk: bool = True
    ) -> Path:
        """Written once, so that a change to the simulator does not undo JAGS's run."""
        config = self.out / "worlds" / f"{name}-{places}" / "config.toml"
        if not config.exists():
            rng = np.random.default_rng(1)
            if model == "births":
                world = simulated_world(places, rng, None if any_at_risk else 0, variant)
            else:
                world = model_named(model).simulate(places, rng)
            write_world(config.parent, model, world)
        return config
