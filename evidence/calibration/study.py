"""Many replicates of one kind of world, and the verdict on their ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evidence.calibration.ranks import p_value
from evidence.calibration.replicate import LEVELS, Job, Replicate, World, run_replicate
from srbmodel.inference.jobs import Executor

FALSE_ALARM = 1 / 120
"""The most often that a right model fails its study."""
MOST_RHAT = 1.05
"""Looser than a real fit's standard, which chains this short could not show that they meet."""


@dataclass(frozen=True)
class Study:
    name: str
    replicates: list[Replicate]
    is_control: bool

    @classmethod
    def run(
        cls,
        name: str,
        draw_world: Callable[[np.random.Generator], World],
        count: int,
        is_control: bool,
        executor: Executor,
    ) -> "Study":
        """A control has the same worlds as the first `count` replicates of its study."""
        name = f"{name} control" if is_control else name
        jobs = {f"{name} {n}": Job(draw_world, n, is_control) for n in range(1, count + 1)}
        return cls(name, list(executor.map(run_replicate, jobs, name).values()), is_control)

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """A row per replicate, converged or not, and a column per quantity."""
        return pd.DataFrame(
            [dict(zip(own.quantities, own.ranks, strict=True)) for own in self.replicates]
        )

    @cached_property
    def p_values(self) -> pd.Series:
        return self.ranks.apply(lambda own: p_value(own.to_numpy(), LEVELS))

    @property
    def threshold(self) -> float:
        """Bonferroni's limit on each quantity's p-value."""
        return FALSE_ALARM / self.ranks.shape[1]

    @property
    def failures(self) -> int:
        return int((self.p_values <= self.threshold).sum())

    @property
    def is_as_expected(self) -> bool:
        return bool(self.failures) == self.is_control

    def summary(self) -> dict[str, object]:
        replicates, ranks = self.replicates, self.ranks.to_numpy()
        tail = LEVELS // 20
        least = self.p_values.min()
        return {
            "Study": self.name,
            "Replicates": len(replicates),
            "Quantities outside the band": f"{self.failures} of {ranks.shape[1]}",
            "Least p": f"{least:.4f}" if least >= 1e-4 else "under 0.0001",
            "Limit": f"{self.threshold:.4f}",
            "Truth in 90% interval": f"{((ranks >= tail) & (ranks < LEVELS - tail)).mean():.1%}",
            "Verdict": "fails" if self.failures else "passes",
        }

    def convergence(self) -> dict[str, object]:
        """How many replicates show each sign of trouble."""
        replicates = self.replicates
        return {
            "Study": self.name,
            f"R-hat over {MOST_RHAT}": sum((own.rhat > MOST_RHAT).any() for own in replicates),
            "Any divergence": sum(own.divergences > 0 for own in replicates),
            "Too few effective particles": sum(bool(own.problems) for own in replicates),
            "Least ESS, median": round(np.median([np.nanmin(own.ess) for own in replicates])),
            "CPU seconds each": f"{np.mean([own.seconds for own in replicates]):.1f}",
        }
