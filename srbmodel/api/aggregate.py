"""Aggregates over a user's own groups and periods, from a stored run."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from srbmodel.api.choices import Years, period_of, scenario_of
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular, as_path
from srbmodel.core.inputs import Period
from srbmodel.core.posterior import PosteriorDraws
from srbmodel.core.registry import model_named
from srbmodel.demography.rows import listed, listed_years
from srbmodel.runs.groups import check_members, overlap, summarise_periods
from srbmodel.runs.layout import marks
from srbmodel.runs.run import Run, open_run
from srbmodel.runs.selection import RunPlaces, Selection
from srbmodel.runs.statements import scenario_label
from srbmodel.tables.groups import read_groups

log = logging.getLogger(__name__)


def aggregate(
    run: Run | Path | str,
    groups: Mapping[str, Sequence[str] | str] | Tabular,
    periods: Sequence[Years] | None = None,
    *,
    scenario: str | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """Medians and intervals for groups of places, summed draw by draw over each period.

    Parameters
    ----------
    run
        A run, or its folder.
    groups
        Names with their members, or a file or DataFrame with the columns `group` and `place`. A
        member is a place in any spelling, or one of the run's regions or parent countries.
    periods
        Such as "2010-2014" or (2010, 2014), with both ends. Without any, each year has its rows.
    scenario
        For births: "S1", "S2" or "S3", instead of the main tables.
    options
        How to read a table of groups.

    Examples
    --------
    >>> import srbmodel
    >>> world = srbmodel.world("births")
    >>> sums = srbmodel.aggregate(world, {"Caucasus": ["ARM", "AZE", "GEO"]}, ["1990-2020"])
    """
    run = open_run(run)
    places = RunPlaces(run.inputs.places)
    if isinstance(periods, str | int):
        periods = [periods]
    spans = list(dict.fromkeys(period_of(period, run) for period in periods or ()))
    scenario = scenario_of(scenario, run)
    selected = selected_groups(groups, places, options)

    has_births = _has_births(run)
    plans = {}
    for name, selections in selected.items():
        members = _with_births(name, selections, has_births)
        plans[name] = members, _known_periods(name, has_births.loc[members], spans)
    parts = []
    for name, (members, known) in plans.items():
        rows = _summarise(run, members, known, scenario)
        rows = model_named(run.model).usable_sums(name, rows, strict=bool(spans))
        rows.insert(0, "group", name)
        left_out = [p for member in selected[name] for p in member.places if p not in members]
        parts.append(rows.assign(left_out="; ".join(left_out)))
    table = pd.concat(parts, ignore_index=True)
    table = table.assign(**scenario_label(run, scenario))
    return table.round(6).assign(level=run.level, **marks(run.info))


def selected_groups(
    groups: Mapping[str, Sequence[str] | str] | Tabular,
    places: RunPlaces,
    options: ReadOptions | None,
) -> dict[str, list[Selection]]:
    """Each group's members, of which none overlaps another."""
    if isinstance(groups, Mapping):
        selected = {name: _named(name, members, places) for name, members in groups.items()}
    else:
        selected = _tabled(as_path(groups, "groups"), places, options)
    if not selected:
        raise InputError("name at least one group")
    return selected


def _named(group: str, members: Sequence[str] | str, places: RunPlaces) -> list[Selection]:
    texts = places.split(members) if isinstance(members, str) else members
    selections = [places.select(str(text)) for text in texts]
    check_members(group, selections, places)
    return selections


def _tabled(
    path: Path, places: RunPlaces, options: ReadOptions | None
) -> dict[str, list[Selection]]:
    groups = {}
    for group, members in read_groups(path, places.table, options).items():
        selections = []
        for member in members:
            text, place = member.text, member.place
            found = places.find_union(text) if place is None else Selection(text, [place])
            if found is None:
                raise InputError(places.why_not(text), file=path, row=member.row)
            selections.append(found)
        if clash := overlap(selections, places):
            raise InputError(clash[1], file=path, row=members[clash[0]].row)
        groups[group] = selections
    return groups


def _has_births(run: Run) -> pd.DataFrame:
    """Whether total births are known, over (place, year)."""
    births = run.inputs.covariates.get("births")
    if births is None or births.isnull().all():
        raise InputError(
            "was fitted without total births, which an aggregate needs as weights; fit it again "
            "with a `births` table",
            file=run.path,
        )
    return births.notnull().transpose("place", "year").to_pandas()


def _with_births(group: str, selections: list[Selection], has_births: pd.DataFrame) -> list[str]:
    """The group's places. As in the run's own aggregates, a union skips those without births."""
    members: list[str] = []
    for selection in selections:
        kept = [place for place in selection.places if has_births.loc[place].any()]
        if not kept:
            raise InputError(
                f"the run has no total births for '{selection.text}', so it cannot be weighted; "
                f"remove it from the group '{group}'"
            )
        if selection.union:
            log.info("'%s' stands for these places of the run: %s.", selection.text, listed(kept))
        if skipped := [place for place in selection.places if place not in kept]:
            message = "Warning: '%s' leaves out %s, for lack of total births."
            log.warning(message, selection.text, listed(skipped))
        members += kept
    return members


def _known_periods(group: str, has_births: pd.DataFrame, periods: list[Period]) -> list[Period]:
    """The periods, if every member's births are known in them; by default, each such year."""
    known = has_births.columns[has_births.all()]
    extent = (
        f"for all members in {listed_years(known)}" if len(known) else "in no year for all members"
    )
    for first, last in periods or ([] if len(known) else [has_births.columns[[0, -1]]]):
        complete = has_births.loc[:, first:last].all(axis=1)
        if not complete.all():
            raise InputError(
                f"the group '{group}' cannot be summed over {first}-{last}, because some births "
                f"of {listed(complete.index[~complete])} are unknown. They are known {extent}"
            )
    if not periods and len(known) < has_births.shape[1]:
        log.warning(
            "'%s' has no rows for years of unknown births. They are known %s.", group, extent
        )
    return periods or [(year, year) for year in known]


def _summarise(
    run: Run, members: list[str], periods: list[Period], scenario: str | None
) -> pd.DataFrame:
    posterior = PosteriorDraws(run.parameters, run.draws)
    found = model_named(run.model).quantities(posterior, run.inputs, members, periods, scenario)
    parts = [summarise_periods(name, values, periods, run.level) for name, values in found.items()]
    return pd.concat(parts, ignore_index=True)
