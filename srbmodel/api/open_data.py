"""The open sources' rows for a refit's places: say that they are left out, or join them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from srbmodel.api.show import shipped_answers
from srbmodel.core.config.load import check_config
from srbmodel.core.inputs import Inputs
from srbmodel.core.registry import model_named, schema_of
from srbmodel.demography.rows import OWN_TABLE, listed
from srbmodel.demography.updates import join_tables
from srbmodel.runs.earlier import is_shipped, shipped_world


def unused_rows(model: str, earlier: Inputs, places: pd.DataFrame) -> dict[str, str]:
    """For each place whose rows in the world fit `earlier` lacks, what they are, in words."""
    if not is_shipped(model):
        return {}
    joined = _joined(earlier)
    known = shipped_answers(model)["places"]
    return {
        place: f"{known[place]['observed']} for {name}"
        for place, name in places["name"].items()
        if "observed" in known.get(place, {}) and place not in joined
    }


def leaves_out(unused: dict[str, str]) -> str:
    if not unused:
        return ""
    return (
        f"This refit leaves out what the world fit had from the open data: "
        f"{listed(list(unused.values()), 3, '; ')}. To join those to your rows, add --open-data."
    )


def with_open_rows(model: str, earlier: Inputs, folder: Path | None) -> Inputs:
    """`earlier`, as if it had also been given what the world fit had."""
    config = check_config(shipped_world(model).info["config"])
    with _quietly():
        world = model_named(model).read(config, folder)
    # Other places' rows stay, since screening judges a source by all of its rows.
    opened = replace(world, rows=world.rows[~world.rows["place"].isin(_joined(earlier))], notes=[])
    if earlier.given is None or earlier.given.rows.empty:
        return replace(earlier, given=opened)
    both, _ = join_tables(earlier.given, replace(earlier, given=opened), schema_of(model))
    return replace(earlier, given=both)


def _joined(earlier: Inputs) -> set[str]:
    """The places that have rows from open sources already."""
    rows = earlier.given.rows if earlier.given else pd.DataFrame()
    return set(rows.loc[rows["table"] != OWN_TABLE, "place"]) if len(rows) else set()


@contextmanager
def _quietly() -> Iterator[None]:
    """The notes on reading the whole world are mostly about other places."""
    loggers = [logging.getLogger(f"srbmodel.{name}") for name in ("tables", "demography")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
