"""The sex ratio at birth as bayesPop reads it: `pop.predict(inputs = list(srb = FILE))`."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.core.registry import schema_of
from srbmodel.inference.draws import pooled
from srbmodel.places import countries
from srbmodel.places.own import OwnPlaces
from srbmodel.runs import data_check, statements
from srbmodel.runs.display import convergence_statement, title
from srbmodel.runs.run import Run

log = logging.getLogger(__name__)

# The UN's five-year periods run from 1 July to 30 June, so they touch six calendar years.
_PARTS_OF_YEARS = np.array([0.5, 1, 1, 1, 1, 0.5])
_STEP = len(_PARTS_OF_YEARS) - 1
_MOST_NAMED = 20


def write_bayespop(run: Run, path: Path, *, five_year: bool) -> None:
    """A row of medians (males per female) for each country, after `#` comments."""
    own_codes = _own_codes(run)
    estimates = run.tables["estimates"]
    if five_year:
        medians, unweighted = _five_year_medians(run, list(own_codes))
    else:
        medians, unweighted = estimates.pivot(index="place", columns="year", values="median"), []
    labels = countries().loc[own_codes.index]
    table = medians.loc[own_codes].set_axis(labels.index)
    table.insert(0, "country_code", labels["un_code"].astype(int))
    table.insert(1, "name", labels["name"])

    gaps = list(_gaps(run, own_codes, unweighted))
    for gap in gaps:
        log.warning("%s", gap)
    prior = estimates.loc[estimates["evidence"] == "prior", "place"]
    comments = [*_comments(run, five_year, list(own_codes[own_codes.isin(prior)].index)), *gaps]
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(f"# {' '.join(comment.split())}\n" for comment in comments)
        table.sort_values("country_code").to_csv(
            stream, sep="\t", index=False, float_format="%.6f", lineterminator="\n"
        )


def _own_codes(run: Run) -> pd.Series:
    """The run's code for each country, by ISO3 code."""
    if schema_of(run.model).value != "srb":
        cause = f"is a run of the {run.model} model, but bayesPop takes the sex ratio at birth"
        raise InputError(cause, file=run.path)
    codes = pd.Series(OwnPlaces(run.inputs.places).countries, dtype=object)
    if codes.empty:
        raise InputError(
            f"has places such as '{run.inputs.places['name'].iloc[0]}' that are not countries, and "
            "bayesPop needs UN country codes. Use --format xlsx or trajectories",
            file=run.path,
        )
    return codes


def _five_year_medians(run: Run, places: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Medians over (place, period) of all boys over all girls, and the places lacking births."""
    years = run.inputs.covariates["year"].values
    starts = years[:-_STEP][years[:-_STEP] % _STEP == 0]
    within = (starts - years[0])[:, None] + np.arange(len(_PARTS_OF_YEARS))
    medians, unweighted = [], []
    for place in places:
        births = run.inputs.covariates["births"].sel(place=place).values[within]
        known = ~np.isnan(births).any(axis=1) & (births.sum(axis=1) > 0)
        weights = np.where(known[:, None], births, 1) * _PARTS_OF_YEARS
        with run.reading_draws() as draws:
            srb = pooled(draws["srb"].sel(place=place).compute()).astype(float)
        girls = (weights[..., None] / (1 + srb[within])).sum(axis=1)
        medians.append(np.median(weights.sum(axis=1)[:, None] / girls - 1, axis=1))
        if not known.all():
            unweighted.append(place)
    periods = [f"{start}-{start + _STEP}" for start in starts]
    return pd.DataFrame(medians, index=places, columns=periods), unweighted


def _comments(run: Run, five_year: bool, without_data: list[str]) -> Iterator[str]:
    yield from statements.cautions(run)
    yield f"{title(run)}: posterior medians, in males per female. {statements.origin(run)}"
    yield from statements.scenario_statements(run)
    if run.converged:
        yield convergence_statement(run)
    if five_year:
        yield "Periods run from 1 July to 30 June. Each is all boys over all girls, draw by draw."
    estimates = run.tables["estimates"]
    if data_check.COLUMN in estimates:
        # Only a run of observations marks every one of a place's years.
        is_against = (estimates[data_check.COLUMN] != "").groupby(estimates["place"]).all()
        if is_against.any():
            yield f"Against their own observations: {', '.join(is_against.index[is_against])}."
    if without_data:
        yield f"Without data, so from the prior alone: {', '.join(without_data)}."


def _gaps(run: Run, own_codes: pd.Series, unweighted: list[str]) -> Iterator[str]:
    if others := [place for place in run.inputs.places.index if place not in own_codes.values]:
        yield f"Left out, for lack of a UN country code: {', '.join(others)}."
    if len(absent := countries().index.difference(own_codes.index)):
        named = f" ({', '.join(absent)})" if len(absent) <= _MOST_NAMED else ""
        yield (
            f"This file lacks {len(absent)} of the UN's {len(countries())} countries{named}. It "
            "replaces bayesPop's own ratios entirely, so project only the countries that it has."
        )
    if unweighted:
        yield f"Years count equally in periods with unknown births, for: {', '.join(unweighted)}."
