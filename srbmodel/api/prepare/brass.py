"""Observations from summary birth histories."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.api.prepare import settings
from srbmodel.api.prepare.result import Prepared, conclude
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular, as_path
from srbmodel.core.registry import schema_of
from srbmodel.demography.brass import under5_ratios
from srbmodel.demography.rows import in_use, reject
from srbmodel.sources import fetch
from srbmodel.sources.model_life_tables import FAMILIES, read_coefficients, read_life_tables
from srbmodel.tables.summary_histories import MOTHERS, read_summary_histories

logger = logging.getLogger(__name__)

_SOURCE_TYPES = [name for name in schema_of("mortality").source_types if name.endswith("Indirect")]
_OBSERVATION = ["place", "year_from", "year_to", "age", "ratio", "se_log"]
_WORKING = ["mothers_age", "child_age", "years_ago"] + [
    f"{sex}_{measure}" for measure in ("qx", "years_ago", "rate") for sex in ("male", "female")
]


def prepare_brass(
    path: Tabular,
    survey_date: float,
    *,
    place: str | None = None,
    family: str = "west",
    youngest_mothers: int = 25,
    binomial_errors: bool = False,
    source_type: str = "Others Indirect",
    series: str | None = None,
    data_dir: Path | str | None = None,
    options: ReadOptions | None = None,
) -> Prepared:
    """Under-five sex ratios from children ever born and dead, one for each age group of mothers.

    Parameters
    ----------
    path
        A file or a DataFrame.
    survey_date
        A decimal year. A whole number means the middle of that year.
    place
        The place, if the table has no column of places.
    family
        Of the Coale-Demeny life tables.
    youngest_mothers
        Younger age groups are left out.
    binomial_errors
        Whether to give `se_log`, which suits only unweighted counts.
    source_type, series
        The labels of the observations.
    data_dir
        A local copy of the model life tables, which are otherwise downloaded.
    options
        How to read the table, where the defaults do not do.

    Examples
    --------
    >>> import srbmodel
    >>> table = "docs/examples/summary-histories.csv"
    >>> rows = srbmodel.prepare_brass(table, 2020, place="Inventia")  # doctest: +SKIP
    """
    settings.check_survey_year(survey_date)
    settings.check_between(youngest_mothers, 15, 45, "the age of the youngest mothers")
    family = settings.one_of(family, FAMILIES, "the family")
    source_type = settings.one_of(source_type, _SOURCE_TYPES, "the source type")
    date = survey_date + 0.5 if survey_date == int(survey_date) else survey_date
    path = as_path(path)
    rows = read_summary_histories(path, settings.named_place(place), options)
    places = [_age_groups(counts, path) for _, counts in rows[in_use(rows)].groupby("place")]

    files = fetch("brass", data_dir)
    model = (
        read_coefficients(files.path("coeff_trussell_ki.rda"), family),
        read_coefficients(files.path("coeff_trussell_ti.rda"), family),
        read_life_tables(files.path("coale_demeny_ltm.rda"), family),
    )
    logger.info("Using the %s family of life tables, for a survey at %.2f.", family.title(), date)
    estimates = pd.concat(
        counts[["place", "row"]].join(under5_ratios(counts, *model)) for counts in places
    )
    estimates = estimates.dropna(subset="row").reset_index()
    young = estimates["mothers_age"].str[:2].astype(int) < youngest_mothers
    reject(estimates, young, f"mothers under {youngest_mothers}, whose children die more often")
    years = np.floor(date - estimates["years_ago"])
    origin = {
        "source_type": source_type,
        "series": series or f"{source_type} {int(date)}",
        "collected": int(date),
    }
    estimates = estimates.assign(year_from=years, year_to=years, age="under5", **origin)
    if not binomial_errors:
        estimates["se_log"] = np.nan
    columns = [*_OBSERVATION, *origin, *_WORKING]
    return conclude(pd.concat([estimates, rows[~in_use(rows)]]), columns, path)


def _age_groups(counts: pd.DataFrame, path: Path) -> pd.DataFrame:
    """One place's seven age groups in order. Every estimate needs the first three's parities."""
    place = counts["place"].iloc[0]
    counts = counts.set_index("mothers_age").reindex(pd.Index(MOTHERS, name="mothers_age"))
    for age, group in counts[["women", "male_born", "female_born"]].head(3).iterrows():
        if not (group > 0).all():
            raise InputError(
                f"lacks women aged {age}, or their sons or daughters, for {place}. The method "
                "needs the groups 15-19, 20-24 and 25-29, even where their estimates are not kept",
                file=path,
            )
    parities = ((counts["male_born"] + counts["female_born"]) / counts["women"]).head(3)
    if not parities.is_monotonic_increasing or parities.max() > 10:
        raise InputError(
            f"gives women aged 15-19, 20-24 and 25-29 {', '.join(map('{:.2f}'.format, parities))} "
            f"children each, for {place}. These should rise, and stay under 10: count all women, "
            "childless or not, and give totals of children",
            file=path,
        )
    return counts
