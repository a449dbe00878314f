"""From the settings and the rows to the fits that a validation needs."""

import logging
from collections.abc import Callable

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.core.model import Design
from srbmodel.validation import splits
from srbmodel.validation.settings import Settings
from srbmodel.validation.splits import Split

log = logging.getLogger(__name__)
FULL = "full"


def plan_splits(rows: pd.DataFrame, settings: Settings, design: Design, seed: int) -> list[Split]:
    """The splits, slowest first. An exercise that was not named is skipped if it cannot be done."""

    def recent() -> list[Split]:
        cutoff = settings.cutoff
        if cutoff is None:
            cutoff = splits.choose_cutoff(rows["collected"], settings.share)
        full = Split(FULL, "projection", rows.index, rows.index[:0])
        return [full] * settings.wants("projection") + [splits.recent_split(rows, cutoff)]

    def inflation() -> list[Split]:
        if not design.has_inflation:
            raise InputError("this model has no inflation to predict")
        return splits.inflation_splits(rows, settings.folds, seed)

    def random() -> list[Split]:
        pool = rows[~rows["at_risk"]] if design.national else rows
        return splits.random_splits(pool, settings.share, settings.repeats, seed)

    def rolling() -> list[Split]:
        origins = sorted(set(settings.origins or splits.usual_origins(rows)), reverse=True)
        return [splits.rolling_split(rows, origin) for origin in origins]

    def attempt(make: Callable[[], list[Split]], asked: bool) -> list[Split]:
        try:
            return [_checked(split, rows, design) for split in make()]
        except InputError as error:
            if asked:
                raise
            log.warning("Skipping the exercise '%s': %s.", make.__name__, error)
            return []

    named, planned = bool(settings.exercises), []
    if settings.wants("recent") or settings.wants("projection"):
        planned += attempt(recent, named or settings.cutoff is not None)
    if settings.wants("inflation") and (named or design.has_inflation):
        planned += attempt(inflation, named)
    if settings.wants("rolling"):
        planned += attempt(rolling, True)
    if settings.wants("random"):
        planned += attempt(random, named)
    if not planned:
        raise InputError(f"no exercise can be done with these {len(rows)} rows")
    return planned


def _checked(split: Split, rows: pd.DataFrame, design: Design) -> Split:
    if design.national and rows.loc[split.training, "at_risk"].all():
        raise InputError(
            f"every row left to the fit '{split.name}' is at risk of an inflation, so none shows "
            "the natural sex ratio; add other places or earlier years"
        )
    return split
