"""What the observations settle before any fitting: their totals, the splines and the priors."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import AGES, Inputs
from srbmodel.inference.priors import Labels, Priors, default_priors
from srbmodel.models.mortality.cohort import MODELLED_AGES, Totals, through_both_ages
from srbmodel.models.mortality.schema import MORTALITY_SOURCE_TYPES
from srbmodel.models.mortality.splines import SplineBasis

Overrides = Mapping[str, Mapping[str, float]]
ERROR_GROUPS = [",".join(pair) for pair in product(AGES, MORTALITY_SOURCE_TYPES)]


def error_groups(rows: pd.DataFrame) -> pd.Series:
    """The label, such as "infant,DHS Direct", of each row's non-sampling error."""
    return rows["age"].astype(str) + "," + rows["source_type"].astype(str)


def covariates_at(inputs: Inputs, rows: pd.DataFrame) -> xr.Dataset:
    """The covariates at each row's place and year."""
    place = xr.DataArray(rows["place"].to_numpy(object), dims="row")
    return inputs.covariates.sel(
        place=place, year=xr.DataArray(rows["year"].to_numpy(int), dims="row")
    )


def total_mortality(inputs: Inputs, rows: pd.DataFrame) -> pd.Series:
    """Mortality of both sexes per 1,000, at each row's place, year and age."""
    infant, child, _ = Totals.of(covariates_at(inputs, rows))
    by_age = infant, child, through_both_ages(infant, child)
    chosen = np.select([(rows["age"] == age).to_numpy(bool) for age in AGES], by_age)
    return pd.Series(1000 * chosen, index=rows.index).round(9)


def model_rows(inputs: Inputs) -> pd.DataFrame:
    """The observations by year, with `log_ratio`, `sampling_variance`, `error_group`, and their
    place-year's totals in the columns `infant`, `child` and `male_share`."""
    rows = inputs.observations.sort_values("year", kind="stable")
    return pd.DataFrame(
        {
            "place": rows["place"].to_numpy(object),
            "age": rows["age"].to_numpy(object),
            "year": rows["year"].to_numpy(int),
            "log_ratio": np.log(rows["ratio"].to_numpy(float)),
            "sampling_variance": rows["se_log"].to_numpy(float) ** 2,
            "error_group": error_groups(rows).to_numpy(object),
            **Totals.of(covariates_at(inputs, rows))._asdict(),
        }
    )


def totals_in(rows: pd.DataFrame) -> Totals:
    """The totals of `model_rows`."""
    return Totals(*(rows[column].to_numpy() for column in Totals._fields))


def state_cells(rows: pd.DataFrame) -> pd.DataFrame:
    """The places, ages and years whose multipliers under-five rows depend on, with their totals."""
    cells = rows.loc[rows["age"] == "under5", ["place", "year", *Totals._fields]]
    cells = cells.drop_duplicates(["place", "year"])
    return pd.concat([cells.assign(age=age) for age in MODELLED_AGES], ignore_index=True)


def spline_bases(rows: pd.DataFrame) -> dict[str, SplineBasis]:
    """Each age's basis, from the totals at rows of any age."""
    return {age: SplineBasis.for_totals(rows[age].to_numpy()) for age in MODELLED_AGES}


def place_year_totals(inputs: Inputs) -> pd.DataFrame:
    """The totals of every place-year that has them, for `spline_bases` in place of the rows."""
    totals = Totals.of(inputs.covariates)
    return pd.DataFrame(totals.select(np.isfinite(totals.infant))._asdict())


def resolve_priors(groups: list[str], overrides: Overrides | None) -> Priors:
    """The priors, with an omega for each of these error groups.

    A config may name the omega of any group, whether or not it has rows.
    """
    single: Labels = {}
    by_age: Labels = {"age": MODELLED_AGES}
    parameters: dict[str, Labels] = {
        **dict.fromkeys(("rho", "sigma_eps", "sigma_curve", "nu"), single),
        **dict.fromkeys(("sigma_level", "curve_level", "curve_slope"), by_age),
        "omega": {"error_group": ERROR_GROUPS},
    }
    every = Priors.resolve(parameters, default_priors("mortality.ratios"), overrides)
    parameters["omega"] = {"error_group": [group for group in ERROR_GROUPS if group in groups]}
    return Priors(parameters, every.by_name).select(*parameters)
