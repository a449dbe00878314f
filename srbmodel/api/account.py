"""Add a births run and a mortality run up to one account of missing girls."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from srbmodel.api.aggregate import selected_groups
from srbmodel.api.choices import Years, period_of
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular
from srbmodel.demography.rows import listed
from srbmodel.runs.account import WORLD, Account, Unit
from srbmodel.runs.run import Run, open_run
from srbmodel.runs.selection import RunPlaces
from srbmodel.runs.shipped import world

log = logging.getLogger(__name__)
_MODELS = ("births", "mortality")


def account(
    births: Run | Path | str | None = None,
    mortality: Run | Path | str | None = None,
    groups: "Mapping[str, Sequence[str] | str] | Tabular | None" = None,
    periods: Sequence[Years] | None = None,
    *,
    places: Sequence[str] | str | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """Girls never born, girls who died in excess before five, and their sum, draw by draw.

    Parameters
    ----------
    births, mortality
        A run of each model. One that is left out is the world fit that ships with srbmodel.
    groups
        Groups to add to the places, regions and the world, as for `aggregate`.
    periods
        Such as `["1990-1999", 2020]`. By default, each year from 1970, and all of them together.
    places
        Only these places, regions or groups, or "World".
    options
        How to read a table of groups.

    Examples
    --------
    >>> import srbmodel
    >>> table = srbmodel.account(places="India", periods=["2000-2019"])
    >>> list(table["quantity"][:3])
    ['missing_births', 'excess_deaths', 'missing_girls']
    """
    both = Account(*pair_of(births, mortality))
    known, units = RunPlaces(both.places), both.units()
    for name, members in (
        {} if groups is None else selected_groups(groups, known, options)
    ).items():
        if any(name == unit.place for unit in units):
            raise InputError(f"the group '{name}' has the name of a place or region; rename it")
        units.append(Unit(name, name, "group", [p for member in members for p in member.places]))
    if places is not None:
        texts = known.split(places) if isinstance(places, str) else places
        units = [_unit_named(text, units, known) for text in dict.fromkeys(texts)]
        if not units:
            raise InputError("name at least one place")
    if isinstance(periods, str | int):
        periods = [periods]
    table = both.table(units, list(dict.fromkeys(period_of(period) for period in periods or ())))
    if table.empty:
        raise InputError("total births are unknown in these periods, so nothing can be counted")
    _tell_gaps(both, units)
    return table


def pair_of(*given: Run | Path | str | None) -> tuple[Run, Run]:
    """A run of births and one of mortality, in whichever order they came, or the shipped ones."""
    runs = [open_run(run) for run in given if run is not None]
    by_model = {run.model: run for run in runs}
    if len(by_model) < len(runs) or not by_model.keys() <= set(_MODELS):
        found = " and ".join(f"{run.name} is of {run.model}" for run in runs)
        raise InputError(f"the account needs a births run and a mortality run, but {found}")
    births, mortality = (by_model.get(model) or world(model) for model in _MODELS)
    return births, mortality


def _unit_named(text: str, units: list[Unit], known: RunPlaces) -> Unit:
    for unit in units:
        if unit.kind != "place" and unit.name.casefold() == text.strip().casefold():
            return unit
    found = known.select(text)
    for unit in units:
        if (unit.kind != "place") == found.union and list(unit.members) == found.places:
            return unit
    raise InputError(f"'{text}' is more than these runs cover; name places, or make a group")


def _tell_gaps(both: Account, units: list[Unit]) -> None:
    names = both.places["name"]
    counted = names[list(dict.fromkeys(place for unit in units for place in unit.members))]
    if len(without := counted.drop(both.shared, errors="ignore")):
        log.warning(
            "No mortality estimates, so only missing births count (see `covered_share`): %s.",
            listed(without, 3, "; "),
        )
    others = len(both.births.inputs.places) - len(names)
    if others and any(unit.place == WORLD for unit in units):
        log.warning(
            "Rows for regions and the world cover %d places, and leave out %d of the births run's.",
            len(names),
            others,
        )
    shared = counted.index.intersection(both.shared)
    theirs = both.mortality.inputs.places["name"][shared]
    if len(differing := shared[(theirs != names[shared]).to_numpy()]):
        log.warning(
            "Places are matched by code, but the runs name %s differently (%s is %s, and %s).",
            listed(differing, 3),
            differing[0],
            names[differing[0]],
            theirs[differing[0]],
        )
