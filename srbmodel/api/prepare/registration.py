"""Observations from registered births and deaths."""

from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.api.prepare import settings
from srbmodel.api.prepare.result import Prepared, conclude
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular, as_path
from srbmodel.core.registry import schema_of
from srbmodel.demography import registration
from srbmodel.demography.rows import BIRTHS_COLUMNS, in_use, registered_twice, reject, stack
from srbmodel.tables.registered_counts import read_registered_births, read_registered_deaths
from srbmodel.tables.tabulation import MISSING_VALUE

_DATING = ["place", "year_from", "year_to"]
_ORIGIN = ["source_type", "series"]


def prepare_registered_births(
    path: Tabular,
    *,
    place: str | None = None,
    max_se_log: float = 0.10,
    max_years: int = 5,
    options: ReadOptions | None = None,
) -> Prepared:
    """Sex ratios at birth with binomial errors.

    Parameters
    ----------
    path
        A file or a DataFrame.
    place
        The place, if the table has no column of places.
    max_se_log, max_years
        Going back in time, years are pooled until the error of the log ratio is at most
        `max_se_log`, or they span `max_years`.
    options
        How to read the table, where the defaults do not do.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> counts = pd.DataFrame({"year": [2019, 2020], "males": [5400, 5310], "females": 5000})
    >>> rows = srbmodel.prepare_registered_births(counts, place="Nepal").observations
    """
    settings.check_pooling(max_se_log, max_years)
    path = as_path(path)
    counts = read_registered_births(path, schema_of("births"), settings.at_place(options, place))
    rows = stack([counts.assign(source_type="VR")], BIRTHS_COLUMNS)
    _reject_unusable(rows, ["males", "females"], ["place"])
    rows["srb"] = rows["males"] / rows["females"]
    rows["se_log"] = registration.counts_error(rows["males"], rows["females"])
    registration.merge_thin_births(rows, max_se_log, max_years)
    reject(rows, np.isinf(rows["se_log"]), "no ratio: the period has no boys or no girls")
    rows[["males", "females"]] = rows[["males", "females"]].convert_dtypes()
    return conclude(rows, [*_DATING, "males", "females", "srb", "se_log", *_ORIGIN], path)


def prepare_registered_deaths(
    path: Tabular,
    *,
    exposures: Tabular | None = None,
    place: str | None = None,
    max_cv: float = 0.10,
    infant_share_lived: float = 0.1,
    seed: int = 0,
    options: ReadOptions | None = None,
) -> Prepared:
    """Sex ratios of infant and child mortality, with Monte Carlo errors.

    Parameters
    ----------
    path
        A file or a DataFrame. An age uses person-years where its place has any, and otherwise
        births, which suit infants only.
    exposures
        The person-years, if they have a table of their own, as HMD's do.
    place
        The place, if the table has no column of places.
    max_cv
        Years are pooled until their deaths have at most this coefficient of variation.
    infant_share_lived
        The part of a year that infants who die have lived.
    seed
        Of the Monte Carlo errors.
    options
        How to read the table, where the defaults do not do.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> deaths = pd.DataFrame({"year": [2020], "male_deaths": 390, "female_deaths": 310})
    >>> deaths = deaths.assign(age=0, male_exposure=31_000, female_exposure=29_500)
    >>> rows = srbmodel.prepare_registered_deaths(deaths, place="Nepal").observations
    """
    settings.check_pooling(max_cv)
    settings.check_between(infant_share_lived, 0, 0.5, "the share of the year that infants lived")
    settings.check_between(seed, 0, 2**32, "the seed")
    path = as_path(path)
    lived = None if exposures is None else as_path(exposures)
    options = settings.at_place(options, place)
    counts = read_registered_deaths(path, schema_of("mortality"), options, lived)
    bases = [*registration.EXPOSURES, *registration.BIRTHS]
    amounts = [*registration.DEATHS, *bases]
    rows = stack(
        [counts.assign(source_type="VR")], [*_DATING, "age", *_ORIGIN, "file", "row", *amounts]
    )
    has_exposure = rows[registration.EXPOSURES].notna().any(axis="columns")
    by_exposure = has_exposure.groupby([rows["place"], rows["age"]]).transform("any")
    ratios = []
    for uses_exposure, part in rows.groupby(by_exposure):
        base = registration.EXPOSURES if uses_exposure else registration.BIRTHS
        part = part.drop(columns=[name for name in bases if name not in base])
        if not uses_exposure:
            reject(part, part["age"] == "child", "ages 1-4 need person-years, not births")
        _reject_unusable(part, [*registration.DEATHS, *base], ["place", "age"])
        _refuse_more_deaths_than(base, part[in_use(part)], path)
        ratios.append(
            registration.mortality_ratios(
                part, infant_share_lived=infant_share_lived, max_cv=max_cv, seed=seed
            )
        )
    columns = [*_DATING, "age", "ratio", "se_log", *_ORIGIN, *registration.DEATHS]
    return conclude(pd.concat(ratios), columns, path)


def _reject_unusable(rows: pd.DataFrame, amounts: list[str], keys: list[str]) -> None:
    reject(rows, rows[amounts].isna().any(axis="columns"), MISSING_VALUE)
    repeated = registered_twice(rows, keys)
    reject(rows, repeated != "", repeated)


def _refuse_more_deaths_than(base: list[str], rows: pd.DataFrame, path: Path) -> None:
    for deaths, at_risk in zip(registration.DEATHS, base, strict=True):
        impossible = rows[rows[deaths] > rows[at_risk]]
        if len(impossible):
            row = impossible.iloc[0]
            raise InputError(
                f"{deaths} of {row[deaths]:g} exceed {at_risk} of {row[at_risk]:g}: "
                "check that both are counts, in the same unit",
                file=path,
                row=int(row["row"]),
            )
