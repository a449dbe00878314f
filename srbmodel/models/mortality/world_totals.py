"""Total mortality for refits, by way of the shipped fit's own estimates for each sex."""

import numpy as np
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import PosteriorDraws
from srbmodel.inference.draws import SAMPLE
from srbmodel.models.mortality.cohort import DEFAULT_SRB, Totals, rates_by_sex
from srbmodel.models.mortality.totals import BOUNDS

_CELL = ("place", "year")


def median_rates(posterior: PosteriorDraws, inputs: Inputs) -> xr.Dataset:
    """`rate` per 1,000 at the median ratios, and the `spread` of the totals' bounds round them."""
    covariates = inputs.covariates.drop_vars("srb", errors="ignore").transpose(*_CELL)
    ratios = posterior.draws["ratio"].sel(age=["infant", "child"])
    by_place = (ratios.sel(place=place).load() for place in covariates["place"].values)
    medians = [np.median(own.transpose("age", "year", *SAMPLE), axis=(2, 3)) for own in by_place]
    infant, _, under5 = rates_by_sex(Totals.of(covariates), *np.stack(medians, axis=1))
    rates = xr.Dataset(
        {"rate": (("age", "sex", *_CELL), 1000 * np.array([infant, under5]))},
        {"age": ["infant", "under5"], "sex": ["male", "female"], **covariates.coords},
    )
    if BOUNDS[0] in covariates:
        rates["spread"] = (
            covariates[list(BOUNDS)].to_dataarray("bound") / covariates["u5mr"]
        ).round(2)
    return rates


def totals_of_rates(rates: xr.Dataset) -> xr.Dataset:
    """The covariates in `totals.OF_WORLD`, from `median_rates`."""
    male, female = (rates["rate"].sel(sex=sex, drop=True).astype(float) for sex in rates["sex"])
    both = (DEFAULT_SRB * male + female) / (1 + DEFAULT_SRB)
    totals = {"imr": both.sel(age="infant", drop=True), "u5mr": both.sel(age="under5", drop=True)}
    for bound in BOUNDS if "spread" in rates else ():
        totals[bound] = totals["u5mr"] * rates["spread"].sel(bound=bound, drop=True)
    return xr.Dataset({f"world_{name}": values for name, values in totals.items()})
