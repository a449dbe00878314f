"""What is set beside what: rows beside their predictions, later estimates beside earlier ones."""

import numpy as np
import pandas as pd

from srbmodel.validation.baselines import horizon, last_observation, regional_mean
from srbmodel.validation.scores import crps
from srbmodel.validation.splits import Split

_CELL = ["place", "age", "year"]
_LABELS = [*_CELL, "region", "at_risk", "source_type", "series", "collected", "file", "row"]


def beside_predictions(
    rows: pd.DataFrame, split: Split, predicted: pd.DataFrame, quantiles: np.ndarray
) -> pd.DataFrame:
    """The split's test rows, with the model's prediction of each and the two baselines."""
    training, test = rows.loc[split.training], rows.loc[split.test]
    table = test[[*_LABELS, "se_log", "observed"]].join(predicted)
    table = table.assign(
        crps=crps(quantiles, test["observed"].to_numpy()),
        last_observation=last_observation(training, test),
        regional_mean=regional_mean(training, test),
        horizon=horizon(training, test),
    )
    which = {"exercise": split.exercise, "repeat": split.repeat, "fit": split.name}
    table = table if split.origin is None else table.assign(origin=split.origin)
    return table.assign(**which)[[*which, *table.columns]]


def beside_full_fit(
    rows: pd.DataFrame, split: Split, earlier: pd.DataFrame, full: pd.DataFrame
) -> pd.DataFrame:
    """The training fit's estimates, with the full fit's median as `observed`.

    Only the years that a place's left-out rows span count: elsewhere the two fits cannot differ
    much, and agreeing would prove nothing.
    """
    test = rows.loc[split.test]
    places = test.groupby("place").agg(
        region=("region", "first"),
        at_risk=("at_risk", "any"),
        first=("year", "min"),
        last=("year", "max"),
    )
    later = full[[*_CELL, "median"]].rename(columns={"median": "observed"})
    table = later.merge(earlier, on=_CELL).join(places, on="place", how="inner")
    spanned = table["year"].between(table.pop("first"), table.pop("last"))
    table = table[spanned].dropna(subset="median")
    which = {"exercise": "projection", "repeat": 1, "fit": split.name}
    table = table.assign(horizon=horizon(rows.loc[split.training], table))
    return table.assign(**which)[[*which, *table.columns]]
