"""The tables of missing female births."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import Inputs, Period
from srbmodel.inference.draws import SAMPLE, SUMMARY, summarise_cells
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.paths import YEARS
from srbmodel.models.births.results.groups import Evidence, Group
from srbmodel.models.births.results.totals import girls_missing

NOT_ASSESSED = "not_assessed"
_PUBLISHED_PERIOD = (1970, 2017)
_COLUMNS = [
    "place",
    "name",
    "kind",
    "year_from",
    "year_to",
    *SUMMARY,
    "evidence",
    "lacks_data_for",
]


def cumulative_periods(inputs: Inputs, config: BirthsConfig) -> list[Period]:
    if config.output.periods is not None:
        return list(config.output.periods)
    first, last = _PUBLISHED_PERIOD[0], int(inputs.observations["year_to"].max())
    return [_PUBLISHED_PERIOD, *([(first, last)] if last > first else [])]


def missing_births_table(
    draws: xr.Dataset,
    inputs: Inputs,
    groups: Sequence[Group],
    periods: Sequence[Period],
    level: float,
    unobserved: Collection[str],
    years: Period,
    assessed: Collection[str] | None = None,
) -> pd.DataFrame:
    """A row per group for each of `years` with known births, and for each period.

    A period with unknown births is cut into the stretches that are known, each under its own
    years, so that no sum claims more than it covers. `unobserved` are the places at risk whose
    data cannot show an inflation. If `assessed` is given, a group with none of those places is
    left empty.
    """
    births, evidence = inputs.covariates["births"], Evidence(inputs)
    is_known = dict(
        zip(births["place"].values, births.notnull().transpose("place", "year").values, strict=True)
    )
    ever = draws["inflation"].any(("year", *SAMPLE))
    inflated = set(ever["risk_place"].values[ever.values])

    columns: dict[str, list[object]] = {name: [] for name in _COLUMNS}
    for group in groups:
        known = YEARS[np.all([is_known[place] for place in group.members], axis=0)]
        annual = [(year, year) for year in known if years[0] <= year <= years[1]]
        sums = [stretch for period in periods for stretch in stretches(known, period)]
        spans = list(dict.fromkeys([*annual, *sums]))
        if not spans:
            continue
        year_from, year_to = np.array(spans).T
        summary = np.tile([0.0, 0.0, 0.0, np.nan], (len(spans), 1))
        if inflated.intersection(group.members):
            missing = girls_missing(draws, births, group.members)
            summary = summarise_cells(_sums(missing, spans), level)
        lacking = [place for place in group.members if place in unobserved]
        rests_on = evidence.of(group.members, year_from, year_to)
        labels = {"place": group.place, "name": group.name, "kind": group.kind}
        row = {**labels, "year_from": year_from, "year_to": year_to}
        row |= dict(zip(SUMMARY, summary.T, strict=True))
        row["evidence"] = "prior" if lacking == group.members else rests_on
        row["lacks_data_for"] = "; ".join(lacking)
        if assessed is not None and not any(place in assessed for place in group.members):
            row |= dict.fromkeys(SUMMARY, np.nan) | {"evidence": NOT_ASSESSED}
        for name, values in row.items():
            columns[name] += np.broadcast_to(values, len(spans)).tolist()
    return pd.DataFrame(columns).round(dict.fromkeys(SUMMARY[:3], 1))


def share_not_named(
    table: pd.DataFrame, draws: xr.Dataset, inputs: Inputs, groups: Sequence[Group]
) -> np.ndarray:
    """For each row of the table, the share of its mean that comes from places not named."""
    births, named = inputs.covariates["births"], draws["reported"].to_series()
    means = {
        place: girls_missing(draws, births, [place]).mean(SAMPLE).values for place in named.index
    }
    share = np.full(len(table), np.nan)
    positions = table.groupby(["place", "kind"]).indices
    for group in groups:
        rows = positions.get((group.place, group.kind), [])
        first, last = (table[["year_from", "year_to"]].to_numpy(int)[rows] - YEARS[0]).T
        sums = np.zeros((2, len(rows)))
        for place in means.keys() & group.members:
            running = np.r_[0, np.nancumsum(means[place].clip(0))]
            sums[int(named[place])] += running[last + 1] - running[first]
        total = sums.sum(axis=0)
        share[rows] = sums[0] / np.where(total > 0, total, np.nan)
    return share


def stretches(known: np.ndarray, period: Period) -> list[Period]:
    inside = known[(known >= period[0]) & (known <= period[1])]
    runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)
    return [(run[0], run[-1]) for run in runs if len(run)]


def _sums(annual: xr.DataArray, spans: Sequence[Period]) -> np.ndarray:
    origin, values = int(annual["year"][0]), annual.values
    sums = [values[first - origin : last - origin + 1].sum(axis=0) for first, last in spans]
    return np.array(sums)
