"""What a reader must know about a births fit, in sentences."""

from collections.abc import Iterator

import xarray as xr

from srbmodel.core.inputs import LAST_YEAR, Inputs
from srbmodel.core.notes import Routine
from srbmodel.demography.covariates import places_with
from srbmodel.inference.draws import SAMPLE
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.contradiction import on_contradicted_heights
from srbmodel.models.births.early_rows import early_observations
from srbmodel.models.births.high_places import high_but_not_at_risk
from srbmodel.models.births.inflation.start_years import hidden_crossing
from srbmodel.models.births.robust.notes import on_assessment
from srbmodel.places import countries

_VAGUE_HEIGHT_SD = 0.2


def describe_fit(
    parameters: xr.Dataset, draws: xr.Dataset, inputs: Inputs, config: BirthsConfig
) -> list[str]:
    on_inflation = on_assessment if config.variant == "robust" else _on_inflation
    notes = [
        *on_inflation(draws, inputs, config),
        *on_births(inputs),
        *_on_fertility(inputs, config),
    ]
    if config.early_rows:
        notes.append(
            f"{len(early_observations(inputs))} rows from before 1950 inform the hyperparameters. "
            "No place's estimate uses them directly, so excluded.csv lists them."
        )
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
    if config.variant in ("2021", "2016", "transition"):
        notes += on_contradicted_heights(parameters.median(SAMPLE), draws, inputs)
    high = high_but_not_at_risk(parameters.median(SAMPLE), inputs, config)
    if high := [place for place in high if place not in draws.indexes["risk_place"]]:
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


def on_births(inputs: Inputs) -> Iterator[str]:
    known = inputs.covariates["births"].notnull()
    if not known.any():
        yield "No total births were given, so there are no missing births and no aggregates."
    elif not known.all():
        lacking = known["place"].values[~known.any("year").values]
        note = Routine("Missing births and aggregates cover only the years with total births.")
        yield f"{note} They leave out {inputs.named(lacking)}, with none." if len(lacking) else note


def _on_fertility(inputs: Inputs, config: BirthsConfig) -> Iterator[str]:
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
