"""Places that stand out from the expected ratio, and rows that the fit cannot explain."""

import numpy as np
import pandas as pd
from scipy import special

from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.inference.draws import pooled, summarise
from srbmodel.inference.quantiles import row_quantiles
from srbmodel.models.mortality.design import total_mortality
from srbmodel.models.mortality.predictive import predict_ratios

# Both are per 1,000.
_LEAST_UNDER5_MORTALITY = 10
_LEAST_EXCESS = 1
_UNEXPLAINED_Z = 4
_ROWS_AT_ONCE = 2000


def outlier_table(estimates: pd.DataFrame, excess: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    """The place-years that each published rule flags. `low` is a ratio below the expected one.

    2013: the interval of the under-five multiplier excludes 1, at under-five mortality above 10.
    2014: the interval of excess female mortality excludes 0, and its median is beyond 1 either way.
    """
    rows = estimates[(estimates["age"] == "under5") & (estimates["quantity"] == "multiplier")]
    rows = rows[total_mortality(inputs, rows) > _LEAST_UNDER5_MORTALITY]
    by_multiplier = rows.assign(rule=2013, low=rows["upper"] < 1, high=rows["lower"] > 1)

    rows = excess[excess["quantity"] == "excess_female_mortality"]
    rows = rows[rows["median"].abs() > _LEAST_EXCESS]
    by_excess = rows.assign(rule=2014, low=rows["lower"] > 0, high=rows["upper"] < 0)

    rows = pd.concat([by_multiplier, by_excess], ignore_index=True)
    rows = rows[(rows["low"] | rows["high"]) & (rows["evidence"] != "prior")]
    rows = rows.assign(
        direction=np.where(rows["low"], "low", "high"),
        disadvantaged=np.where(rows["low"], "girls", "boys"),
    )
    labels = ["place", "name", "year", "age", "rule", "direction", "disadvantaged"]
    about = rows.columns.intersection(["evidence", "age_split"])
    return rows[[*labels, "median", "lower", "upper", *about]].reset_index(drop=True)


def residual_table(
    posterior: Posterior, inputs: Inputs, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Each fitted row beside its predictive interval, and its distance `z` from that."""
    rows = inputs.observations.reset_index(drop=True)

    def predict(block: pd.DataFrame) -> pd.DataFrame:
        predicted = predict_ratios(posterior.parameters, posterior.draws, block, rng)
        # The sample deviation of a heavy-tailed prediction would hang on its few wildest draws.
        low, high = np.log(row_quantiles(pooled(predicted), special.ndtr([-1, 1]))).T
        spread = (high - low) / 2
        return summarise(predicted, level, rhat=False).assign(spread=spread).set_index("row")

    by_place = rows.sort_values("place", kind="stable")
    starts = range(0, max(len(rows), 1), _ROWS_AT_ONCE)
    interval = pd.concat(predict(by_place[start : start + _ROWS_AT_ONCE]) for start in starts)
    z = np.log(rows["ratio"] / interval["median"]) / interval.pop("spread")
    return rows[["place", "year", "age", "series", "source_type"]].assign(
        observed=rows["ratio"],
        **interval,
        z=z,
        unexplained=z.abs() > _UNEXPLAINED_Z,
        mortality=total_mortality(inputs, rows),
        file=rows["file"],
        row=rows["row"],
    )
