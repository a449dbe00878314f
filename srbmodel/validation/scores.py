"""Error and coverage, scored as by Alkema et al. (2014) and Chao et al. (2021).

Each set holds one left-out row per place, so that long series do not decide the result. A score
is the mean over many such sets, and then over an exercise's repeats.
"""

from collections.abc import Iterator
from statistics import fmean

import numpy as np
import pandas as pd

from srbmodel.validation.baselines import BASELINES

SETS = 1000
INNER_LEVEL = 0.8
CRPS_SHARES = (np.arange(100) + 0.5) / 100
_HORIZON_ENDS = {"0 or less": 0, "1-2": 2, "3-5": 5, "6-10": 10, "over 10": np.inf}


def crps(quantiles: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of each row: twice its mean quantile loss."""
    miss = observed[:, None] - quantiles
    return 2 * (miss * (CRPS_SHARES - (miss < 0))).mean(axis=1)


def score_table(predictions: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A row for each exercise and `subset` of rows: overall, then for each `group` of each `by`."""
    predictions = predictions.assign(all="all", horizon=_horizon_class(predictions["horizon"]))
    table = []
    for exercise, own in predictions.groupby("exercise", sort=False):
        converged = {"converged": own["converged"].all()}
        for subset, rows in _subsets(own):
            for by in _groupings(exercise, rows):
                for group, members in rows.groupby(by, observed=True):
                    labels = {"exercise": exercise, "subset": subset, "by": by, "group": str(group)}
                    table.append(labels | _mean_over_repeats(members, seed) | converged)
    return pd.DataFrame(table)


def _groupings(exercise: str, rows: pd.DataFrame) -> list[str]:
    names = ("all", "year" if exercise == "projection" else "source_type", "age", "region")
    ahead = ["horizon"] * (exercise != "random") + ["fit"] * (exercise == "rolling")
    return [name for name in names if name in rows] + ahead


def _subsets(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "all", rows
    if rows["at_risk"].nunique() > 1:
        yield "natural", rows[~rows["at_risk"]]
        yield "at risk", rows[rows["at_risk"]]


def _horizon_class(horizon: pd.Series) -> pd.Series:
    classes = pd.cut(horizon, [-np.inf, *_HORIZON_ENDS.values()], labels=list(_HORIZON_ENDS))
    return classes.cat.add_categories("no data").fillna("no data")


def _mean_over_repeats(rows: pd.DataFrame, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    repeats = [score(own, rng) for _, own in rows.groupby("repeat")]
    mean = {name: fmean(scores[name] for scores in repeats) for name in repeats[0]}
    return mean | {count: round(mean[count]) for count in ("rows", "places")}


def score(rows: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    """Errors are observed minus predicted, on the ratio's scale; the rest are shares of rows.

    A baseline's column holds its median absolute error, on the same sets; `_mean`, its mean one.
    """
    place, _ = pd.factorize(rows["place"])
    counts, sets = np.bincount(place), _one_per_place(place, rng)
    observed = rows["observed"].to_numpy()

    def excess(column: str) -> np.ndarray:
        return observed - rows[column].to_numpy()

    def median(values: np.ndarray) -> float:
        return float(np.median(values[sets], axis=1).mean())

    def mean(values: np.ndarray) -> float:
        # Over all possible sets, which needs no sampling.
        return float(np.average(values, weights=1 / counts[place]))

    error, below, above = excess("median"), excess("lower") < 0, excess("upper") > 0
    return {
        "rows": len(rows),
        "places": len(counts),
        "mean_error": mean(error),
        "median_error": median(error),
        "median_absolute_relative_error": median(np.abs(error) / observed),
        "median_absolute_error": median(np.abs(error)),
        **{name: median(np.abs(excess(name))) for name in BASELINES if name in rows},
        "below": mean(below),
        "above": mean(above),
        "missed": mean(below | above),
        "missed_se": pd.Series(np.bincount(place, below | above) / counts).sem(),
        "missed_of_all_rows": float(np.mean(below | above)),
        "below_80": mean(excess("lower_80") < 0),
        "above_80": mean(excess("upper_80") > 0),
        "crps": mean(rows["crps"].to_numpy()) if "crps" in rows else np.nan,
        "mean_absolute_error": mean(np.abs(error)),
        **{f"{name}_mean": mean(np.abs(excess(name))) for name in BASELINES if name in rows},
    }


def _one_per_place(place: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Positions of rows as (set, place), from each row's place number."""
    counts = np.bincount(place)
    chosen = np.cumsum(counts) - counts + rng.integers(counts, size=(SETS, len(counts)))
    return np.argsort(place, kind="stable")[chosen]
