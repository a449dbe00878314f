"""Effective draws per CPU second, and whether two samplers found the same posterior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from srbmodel.inference.summaries import diagnose

# Below this standard, a quantity's Monte Carlo error is itself too uncertain to test against.
MIXING_RHAT = 1.05
MIXING_ESS = 100


def describe(names: Sequence[str], draws: np.ndarray) -> pd.DataFrame:
    """A row per quantity of (chain, draw, quantity). One that never moves has no R-hat or ESS."""
    moments = {"mean": draws.mean(axis=(0, 1), dtype=float), "sd": draws.std(axis=(0, 1))}
    return pd.DataFrame(moments | diagnose(draws), index=list(names))


@dataclass(frozen=True)
class Sampled:
    """What one sampler found (see `describe`), and what it cost."""

    quantities: pd.DataFrame
    cpu_seconds: float

    @property
    def least_ess(self) -> float:
        return float(self.quantities["ess_bulk"].min())

    @property
    def efficiency(self) -> float:
        """The least bulk ESS per CPU second."""
        return self.least_ess / self.cpu_seconds

    def lead_over(self, other: "Sampled") -> str:
        """How many times as efficient, to two digits."""
        return f"{float(f'{self.efficiency / other.efficiency:.2g}'):,g}x"


def lead_row(part: str, model: str, sampler: str, ours: Sampled, theirs: Sampled) -> dict[str, str]:
    return {
        "Part": f"`{part}`",
        "Model": model,
        "Other sampler": sampler,
        "Our ESS, and seconds": f"{ours.least_ess:,.0f} in {ours.cpu_seconds:,.0f}",
        "Its ESS, and seconds": f"{theirs.least_ess:,.0f} in {theirs.cpu_seconds:,.0f}",
        "Our lead": ours.lead_over(theirs),
    }


def agreement(ours: Sampled, jags: Sampled) -> pd.DataFrame:
    """By quantity: whether JAGS `mixes`, and how far its posterior lies from ours.

    `errors` is the difference of the means in Monte Carlo standard errors, `sds` is the same in
    our posterior standard deviations, and `spread` is JAGS's standard deviation over ours.
    """
    other = jags.quantities
    own = ours.quantities.loc[other.index]
    varies = (own["sd"] > 0) | (other["sd"] > 0)
    difference = other["mean"] - own["mean"]
    variance = sum((side["sd"] ** 2 / side["ess_bulk"]).fillna(0) for side in (own, other))
    table = pd.DataFrame(
        {
            "mixes": (other["rhat"] <= MIXING_RHAT) & (other["ess_bulk"] >= MIXING_ESS),
            "errors": difference / np.sqrt(variance),
            "sds": difference / own["sd"].where(own["sd"] > 0, other["sd"]),
            "spread": other["sd"] / own["sd"].where(own["sd"] > 0),
        }
    )
    return table[varies]
