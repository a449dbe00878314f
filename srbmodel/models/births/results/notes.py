"""What a reader must know about a births fit, in sentences."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from srbmodel.core.inputs import LAST_YEAR, Inputs
from srbmodel.demography.covariates import places_with
from srbmodel.inference.ar1 import Ar1
from srbmodel.inference.draws import SAMPLE
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inflation.start_years import hidden_crossing
from srbmodel.models.births.rows import rows_by_place
from srbmodel.places import countries

# A place outside the list is pointed out when this many years lie this far above its norm.
_WINDOW_YEARS = 10
_HIGH_EXCESS = 0.03
_HIGH_Z = 3.5
_VAGUE_HEIGHT_SD = 0.2


def describe_fit(
    parameters: xr.Dataset, draws: xr.Dataset, inputs: Inputs, config: BirthsConfig
) -> list[str]:
    notes = [*_on_inflation(draws, inputs, config), *_on_covariates(inputs, config)]
    if config.register_errors:
        notes.append(
            "Each register has an error of its own (see register_errors.csv), which is not part "
            "of the published model."
        )
    listed_countries = inputs.places.index.isin(countries().index)
    if listed_countries.all() and 1 < len(inputs.places) < len(countries()):
        notes.append(f"Rows for regions or the world cover only these {len(inputs.places)} places.")
    without = inputs.places.index.difference(inputs.observations["place"].unique())
    if len(without):
        notes.append(
            f"{len(without)} of {len(inputs.places)} places have no observations: their rows "
            "rest on the prior alone, and say so."
        )
    if draws.sizes["risk_place"] and "height_sd" in parameters:
        notes += _on_vague_heights(float(parameters["height_sd"].median()))
    if high := _high_but_not_at_risk(parameters.median(SAMPLE), inputs, config):
        notes.append(
            f"The data of {inputs.named(high)} lie well above the baseline, but only places at "
            "risk can have an inflation, so these estimates may be too low. To allow one, use "
            "--at-risk in a refit, or `at_risk` in a config."
        )
    return notes


def _on_inflation(draws: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> Iterator[str]:
    if not draws.sizes["risk_place"]:
        yield "No place is listed as at risk, so none can show an inflation or missing births."
        return
    if config.variant == "2016":
        yield "As in the published 2016 model, every place at risk is given an inflation."
    else:
        yield (
            "Estimates and missing births show an inflation only where its probability is at "
            f"least {config.inflation.strong_evidence:g} (scenario S1, strong_evidence_only)."
        )
    unobserved = draws["risk_place"].values[~draws["informative"].values]
    if len(unobserved):
        counted = "the prior's guess" if config.variant == "2016" else "no missing births"
        yield (
            f"No data can show or rule out an inflation in {inputs.named(unobserved)}, though at "
            f"risk. Totals count {counted} for them."
        )


def _on_vague_heights(height_sd: float) -> Iterator[str]:
    if height_sd > _VAGUE_HEIGHT_SD:
        yield (
            "Too few places show an inflation to learn its usual height, so inflations that the "
            "data do not pin down can be absurdly high. Narrow `height_mean` and `height_sd` "
            "under [priors], or use `srbmodel refit`."
        )


def _on_covariates(inputs: Inputs, config: BirthsConfig) -> Iterator[str]:
    known = inputs.covariates["births"].notnull()
    if not known.any():
        yield "No total births were given, so there are no missing births and no aggregates."
    elif not known.all():
        lacking = known["place"].values[~known.any("year").values]
        yield (
            "Missing births and aggregates cover only the years with total births."
            + (f" They leave out {inputs.named(lacking)}, with none." if len(lacking) else "")
        )

    settings = config.inflation
    uses_fertility = settings.start_prior != "uniform" and settings.start_centre is None
    if config.variant == "levels" or not uses_fertility or "fertility" not in inputs.covariates:
        return
    at_risk = inputs.covariates.sel(place=list(inputs.places.index[inputs.places["at_risk"]]))
    cut_short = [
        own["place"].item()
        for own in at_risk["fertility"].transpose("place", "year")
        if hidden_crossing(own, settings.start_fertility, settings.first_year)
    ]
    shipped = places_with(at_risk["start_centre"]) if "start_centre" in at_risk else []
    meanings = {
        True: "takes that year from our world fit.",
        False: "is centred on the series' first year if fertility is already that low, and on "
        f"{LAST_YEAR} if it never is.",
    }
    for is_known, meaning in meanings.items():
        if places := [place for place in cut_short if (place in shipped) == is_known]:
            yield (
                f"The fertility series of {inputs.named(places)} does not cover its fall to "
                f"{settings.start_fertility:g}. The start year's prior {meaning}"
            )


def _high_but_not_at_risk(typical: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> list[str]:
    norms = typical["baseline"].to_series()
    natural = Ar1(float(typical["rho"]), float(typical["sigma_eps"])).variance
    natural += float(typical["sigma_baseline"]) ** 2
    high = []
    for place, rows in rows_by_place(inputs, typical["source_type"].values.tolist()).items():
        ends = np.unique(rows.years[rows.years >= config.inflation.first_year])[:, None]
        if inputs.places.at[place, "at_risk"] or not len(ends):
            continue
        within = (rows.years <= ends) & (rows.years > ends - _WINDOW_YEARS)
        weight = within / rows.noise_variance(typical["omega"].values)
        excess = weight @ rows.log_srb / weight.sum(axis=1)
        excess -= np.log(norms[inputs.places.at[place, "region"]])
        error = np.sqrt(natural + 1 / weight.sum(axis=1))
        if (excess > np.maximum(_HIGH_EXCESS, _HIGH_Z * error)).any():
            high.append(place)
    return high
