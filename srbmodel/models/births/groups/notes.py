"""What a reader must know about a fit of groups."""

from collections.abc import Iterator

import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.demography.rows import listed, listed_years
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.results.notes import on_births
from srbmodel.models.births.robust.notes import WHAT_COUNTS
from srbmodel.places.groups import has_groups


def describe_fit(
    draws: xr.Dataset, inputs: Inputs, config: BirthsConfig, *, is_refit: bool
) -> Iterator[str]:
    settings, places = config.inflation, inputs.places
    yield (
        f"The groups share one natural level, and lend each other their timing. {WHAT_COUNTS} A "
        f"group is named as inflated only from a probability of {settings.strong_evidence:g}."
    )
    if not is_refit:
        yield "Unless the config fixes them, the hyperparameters are those of our world fit."
    is_listed = places.groupby("parent")["at_risk"].any()
    if not is_listed.all():
        yield (
            "Not listed as at risk, so the prior probability of sex selection in any group is "
            f"{settings.unlisted_probability:g}: {', '.join(is_listed.index[~is_listed])}."
        )
    if len(unobserved := draws["risk_place"].values[~draws["informative"].values]):
        yield (
            f"No data can show or rule out an inflation in {inputs.named(unobserved)}. Their "
            "missing births are left empty, and totals leave them out."
        )
    if has_groups(places):
        yield "The group `all` is the sum of the groups that were fitted, and of no other births."
    if (places["parent"] != places["whole"]).any() and not config.data.has_all_provinces:
        yield (
            "The sum of these provinces does not bear their country's name. If they are all of "
            "it, say so with --all-provinces, or `all_provinces = true` under [data]."
        )
    yield from on_births(inputs)
    yield from _on_short_sums(inputs)


def _on_short_sums(inputs: Inputs) -> Iterator[str]:
    known = inputs.covariates["births"].notnull().transpose("place", "year").to_pandas()
    known = known[known.any(axis="columns")]
    for parent, own in known.groupby(inputs.places["parent"]):
        if len(short := own.index[own.sum(axis="columns") < own.any().sum()]):
            years = listed_years(own.columns[own.all()]) or "no year"
            yield (
                f"Sums and shares for {parent} need every group's births, so they cover {years}. "
                f"Some years of {listed(inputs.places['name'][short])} are unknown: give them "
                "with --births, as 0 where there were none, or leave those groups out."
            )
