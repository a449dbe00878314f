"""From the tables that a config names, and an earlier fit's, to the rows that are fitted."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, GivenTables, InputFile, Inputs
from srbmodel.demography.covariates import (
    finished_inputs,
    join_tables,
    on_grid,
    places_with,
    registered_totals,
    splice,
    values_at,
    with_infant_share,
)
from srbmodel.demography.life_tables import child_from_under5
from srbmodel.demography.registers import (
    BIRTHS,
    IMPLIED_RATES,
    RATES,
    awaits_poisson_error,
    fill_errors_from_scatter,
    fill_poisson_errors,
    mortality_ratios,
    overlapping,
    source_of,
    with_child_rows,
)
from srbmodel.demography.rows import (
    MORTALITY_COLUMNS,
    OWN_TABLE,
    REGISTERS,
    Notes,
    fill_collected,
    fill_default_errors,
    in_use,
    listed,
    registered_twice,
    reject,
    reject_outside_model_years,
    report_screening,
    split,
    stack,
)
from srbmodel.demography.screening import (
    follow_exclusions,
    reject_given_again,
    reject_repeated_periods,
    samples_of,
)
from srbmodel.demography.surveys import reject_overlapping_rounds, survey_ratios
from srbmodel.models.mortality.cohort import DEFAULT_SRB
from srbmodel.models.mortality.config import MortalityConfig, MortalityData, MortalityPreparation
from srbmodel.models.mortality.schema import SCHEMA
from srbmodel.models.mortality.totals import (
    BOUNDS,
    TOTALS,
    best_totals,
    srb_on_grid,
    totals_on_grid,
    with_registered_births,
)
from srbmodel.runs.run import read_run
from srbmodel.sources import agencies
from srbmodel.sources.agencies import read_hmd_deaths, read_wdi, read_who_surveys, read_who_totals
from srbmodel.sources.reading import InputReader
from srbmodel.tables.covariates import read_totals
from srbmodel.tables.producers import LEFT_OUT

_IGME, _SURVEYS = "igme2024", "who_surveys"
_PROGRAMMES = {
    name: name for name in SCHEMA.source_types if name.startswith(("DHS", "MICS", "Census"))
}
_EXTREME = 5
# So many separate rounds cannot agree to within this on a ratio that no population shows.
_ROUNDS, _ALIKE, _UNHEARD_OF = 5, 0.02, 1.5
_NEARBY_YEARS = 3
# Rates so many times off the totals are not per 1,000.
_OTHER_UNIT = 50


def read_tables(config: MortalityConfig, data_dir: Path | None) -> GivenTables:
    tables = read_data(config.data, data_dir=data_dir, lasting_errors=config.lasting_errors)
    return tables if config.births_run is None else _with_estimated_srb(tables, config)


def read_data(
    data: MortalityData,
    *,
    data_dir: Path | str | None = None,
    candidates: pd.DataFrame | None = None,
    lasting_errors: bool = False,
) -> GivenTables:
    """`data_dir` is a local copy of the open sources. With `lasting_errors`, more rows serve."""
    reader = InputReader(data, SCHEMA, data_dir, candidates)
    own_rows, open_rows = reader.own_observations(), []
    uses_igme = _IGME in (*data.sources, data.covariates)
    database = agencies.read_igme(reader.source(_IGME).path()) if uses_igme else pd.DataFrame()
    totals = _totals(data, reader, database)
    published = _surveys_and_database(data, reader, database, lasting_errors=lasting_errors)
    for name in data.sources:
        if name == "hmd_deaths":
            counts = _registered_deaths(reader)
            ratios = mortality_ratios(counts, infant_share_lived=data.infant_share_lived)
            open_rows.append(ratios.assign(complete=True))
            totals = _add_registered_totals(totals, counts, data, reader)
        elif name in published:
            open_rows.append(reader.recoded_rows(published[name]))
    rows = reader.rows(own_rows, open_rows)
    with_totals = places_with(totals["imr"]) if totals else ()
    places = reader.places(rows.loc[in_use(rows), "place"], with_totals)

    covariates = {str(name): values for name, values in totals.data_vars.items()}
    births = reader.births(reader.recoded(reader.wpp_births) if data.covariates else None)
    return reader.tables(places, rows, covariates | ({} if births is None else {"births": births}))


def _registered_deaths(reader: InputReader) -> pd.DataFrame:
    paths = reader.source("hmd_deaths").paths.values()
    counts = read_hmd_deaths(
        [path for path in paths if "Deaths" in path.name],
        [path for path in paths if "Exposures" in path.name],
    )
    reject(counts, counts["year_from"] < FIRST_YEAR, f"before {FIRST_YEAR}")
    return reader.recoded_rows(counts)


def _surveys_and_database(
    data: MortalityData, reader: InputReader, database: pd.DataFrame, *, lasting_errors: bool
) -> dict[str, pd.DataFrame]:
    """The rows of WHO's table of surveys and of IGME's database, which share many surveys."""
    tables: dict[str, pd.DataFrame] = {}
    if _IGME in data.sources:
        tables[_IGME] = agencies.igme_observations(database, reader.source(_IGME).path())
    by_sex = tables.get(_IGME)
    if _SURVEYS in data.sources and (source := reader.source_if_available(_SURVEYS)):
        surveys = tables[_SURVEYS] = survey_ratios(read_who_surveys(*source.paths.values()))
        reader.notes.tell(
            "Survey ratios for ages 1-4 are derived from infant and under-five rates."
        )
        if by_sex is not None:
            both_sexes = agencies.igme_series_of_both_sexes(database)
            follow_exclusions(surveys, by_sex, both_sexes, LEFT_OUT)
        if data.screen:
            samples = "" if by_sex is None else samples_of(surveys, by_sex)
            reject_overlapping_rounds(surveys, samples)
    if by_sex is not None and lasting_errors:
        totals = agencies.igme_totals(database, reader.source(_IGME).path())
        agencies.take_back_rows_of_wrong_level(by_sex, totals["u5mr"])
    if by_sex is not None and _SURVEYS in tables:
        reject_repeated_periods(tables[_SURVEYS], by_sex)
    return tables


def _totals(data: MortalityData, reader: InputReader, database: pd.DataFrame) -> xr.Dataset:
    totals = xr.Dataset()
    if data.totals is not None:
        path = reader.own(data.totals)
        totals = read_totals(path, places=reader.own_places, options=reader.options)
    if data.covariates is None:
        return totals
    latest = map(read_wdi, reader.source("wdi").paths.values())
    if earlier := reader.source_if_available("igme_totals"):
        latest = map(splice, latest, map(read_who_totals, earlier.paths.values()))
    public = xr.Dataset(dict(zip(TOTALS, latest, strict=True)))
    if data.covariates == _IGME:
        of_round = agencies.igme_totals(database, reader.source(_IGME).path())
        public = of_round.assign(imr=with_infant_share(of_round["u5mr"], public))
    public = xr.Dataset({name: reader.recoded(values) for name, values in public.items()})
    if not totals:
        return public
    return totals.combine_first(public.drop_sel(place=places_with(totals["imr"]), errors="ignore"))


def _add_registered_totals(
    totals: xr.Dataset, counts: pd.DataFrame, data: MortalityData, reader: InputReader
) -> xr.Dataset:
    counts = counts[in_use(counts) & ~counts["place"].isin(places_with(totals["imr"]))]
    if counts.empty:
        return totals
    reader.notes.tell(f"Total mortality comes from HMD itself for {listed(counts['place'])}.")
    return totals.combine_first(registered_totals(counts, data.infant_share_lived))


def _with_estimated_srb(tables: GivenTables, config: MortalityConfig) -> GivenTables:
    """The tables with the births run's median sex ratios at birth as the covariate `srb`."""
    assert config.births_run is not None
    run = read_run(config.births_run)
    if run.model != "births":
        cause = f"`births_run` must be a run of the births model, not of {run.model}"
    elif not run.converged:
        cause = "`births_run` has not converged; carry it on with `srbmodel continue`"
    elif run.info["simulated"] and not config.simulated:
        cause = "`births_run` is simulated, but this config does not say `simulated = true`"
    elif not tables.places.index.isin(run.tables["estimates"]["place"]).any():
        cause = f"`births_run` has none of these places: {listed(tables.places.index)}"
    else:
        cause = ""
    if cause:
        raise InputError(cause, file=run.path)

    medians = run.tables["estimates"].set_index(["place", "year"])["median"].to_xarray()
    notes = Notes(tables.notes)
    notes.tell(f"Sex ratios at birth are the medians of the births run {Path(run.name).name}.")
    table = "tables/estimates.csv"
    source = InputFile(f"{Path(run.name).name}/{table}", run.info["contents"][table]["sha256"])
    covariates = tables.covariates.merge(medians.rename("srb"), join="outer")
    return replace(tables, covariates=covariates, files=[*tables.files, source], notes=notes)


def prepare_inputs(
    tables: GivenTables, data: MortalityData, earlier: Inputs | None = None
) -> Inputs:
    given, is_wanted = join_tables(tables, earlier, SCHEMA)
    places, notes, rows = tables.places, Notes(given.notes), given.rows[is_wanted].copy()
    totals = best_totals(given.covariates, rows, places.index, notes)
    covariates = totals_on_grid(totals[list(TOTALS)], places.index, data, notes)
    _reject_without_totals(rows, places.index, covariates, notes)

    places = places.loc[places_with(covariates["imr"]), ["name", "region"]].rename_axis("place")
    covariates = covariates.sel(place=list(places.index))
    known = with_registered_births(given.covariates, rows)
    if "births" in known:
        births, years = known["births"], covariates.indexes["year"]
        covariates["births"] = on_grid(births, places.index, years, "births", notes)
    if "srb" in known:
        origin = "births run" if "srb" in given.covariates else "count of births by sex"
        covariates["srb"] = srb_on_grid(known["srb"], covariates["imr"], origin, notes)
    if BOUNDS[0] in totals:
        covariates = covariates.assign(totals[list(BOUNDS)].reindex_like(covariates))
    cleaned = prepare_mortality_observations(rows, data, notes, covariates)
    return finished_inputs(places, cleaned, covariates, given, notes)


def _reject_without_totals(
    rows: pd.DataFrame, places: pd.Index, totals: xr.Dataset, notes: Notes
) -> None:
    without = places.difference(places_with(totals["imr"]))
    if len(without):
        notes.warn(
            f"These places have no total mortality, so they get no estimates and any observations "
            f"of theirs are left out: {listed(without, len(without))}."
        )
    reject(rows, rows["place"].isin(without), "no totals: this place has no total mortality")
    uncovered = in_use(rows) & values_at(totals["imr"], rows).isna()
    if uncovered.any():
        notes.warn(
            f"{uncovered.sum()} rows are left out because their year has no total mortality: "
            f"{listed(rows.loc[uncovered, 'place'])}. A table in `totals` can give it."
        )
    reject(rows, uncovered, "no totals: this year has no total mortality")


def prepare_mortality_observations(
    rows: pd.DataFrame,
    settings: MortalityPreparation,
    notes: Notes | None = None,
    covariates: xr.Dataset | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit and the rows left out, on the terms of `prepare_births_observations`.

    The rules are those of Alkema, Chao, You, Pedersen and Sawyer (2014), but that an under-five row
    beside an infant one gives a row for ages 1-4 instead of being dropped. `covariates` give rates
    and births to the rows that have none, and the level against which a source's is judged.
    """
    notes = Notes() if notes is None else notes
    rows = stack([rows], [*SCHEMA.given_columns, *IMPLIED_RATES])
    reject_outside_model_years(rows)
    rows = _beside_totals(rows, xr.Dataset() if covariates is None else covariates)
    # A register's thin years are judged once they are pooled.
    screened = _reject_unusable(rows, ~awaits_poisson_error(rows))
    _reject_registered_twice(rows)
    reject_given_again(rows, SCHEMA, _PROGRAMMES, notes)
    rows = with_child_rows(rows, notes)
    _reject_registered_twice(rows)
    _reject_ages_used_twice(rows, notes)
    fill_poisson_errors(rows, notes)
    screened = screened.union(_reject_unusable(rows, in_use(rows)))
    _reject_assumed_ratios(rows)
    verdicts = rows["reason"].where(rows["reason"].str.match("extreme ratio|assumed ratio"), "")
    report_screening(rows.assign(reason=verdicts).loc[screened], notes)
    fill_errors_from_scatter(rows, notes)

    # Indirect ratios below age five are too few to have a non-sampling error of their own.
    by_age = in_use(rows) & _is_indirect(rows) & (rows["age"] != "under5")
    rows.loc[by_age, "source_type"] = "Others Direct"
    # The open surveys' errors are made from each sex's as if those were independent, or assumed.
    rough_se = (rows["table"] != OWN_TABLE) & ~rows["source_type"].isin(REGISTERS)
    fill_default_errors(rows, settings.default_se_log, notes)
    fill_collected(rows)
    columns = [*MORTALITY_COLUMNS, "complete", "relative_level"]
    return split(stack([rows], columns).assign(rough_se=rough_se.to_numpy()))


def _is_indirect(rows: pd.DataFrame) -> pd.Series:
    return rows["source_type"].str.endswith("Indirect")


def _reject_unusable(rows: pd.DataFrame, among: pd.Series) -> pd.Index:
    """Gives the rows that were screened."""
    no_ratio = ~np.isfinite(rows["ratio"]) | (rows["ratio"] <= 0)
    reject(rows, among & no_ratio, "no ratio: a sex has no deaths")
    infinite = np.isinf(rows["se_log"])
    reject(rows, among & infinite, "no information: the sampling error is infinite")
    candidates = among & in_use(rows) & ~rows["unscreened"]
    extreme = ~rows["ratio"].between(1 / _EXTREME, _EXTREME)
    reject(rows, candidates & extreme, f"extreme ratio: outside {1 / _EXTREME}-{_EXTREME}")
    return rows.index[candidates]


def _reject_assumed_ratios(rows: pd.DataFrame) -> None:
    """Such ratios come from a model life table, not from counted deaths."""
    far = np.abs(np.log(rows["ratio"].where(in_use(rows)))) > np.log(_UNHEARD_OF)
    suspect = rows[far & ~rows["unscreened"] & rows["se_log"].isna()]
    keys = [suspect[key] for key in ("place", "age", "source_type")]
    many = suspect["series"].groupby(keys).transform("nunique") >= _ROUNDS
    alike = np.log(suspect["ratio"]).groupby(keys).transform("std") < _ALIKE
    reason = "assumed ratio: separate rounds repeat one extreme value"
    reject(rows, rows.index.isin(suspect.index[many & alike]), reason)


def _reject_registered_twice(rows: pd.DataFrame) -> None:
    repeated = registered_twice(rows, ["place", "source_type", "age"])
    reject(rows, repeated != "", repeated)


def _reject_ages_used_twice(rows: pd.DataFrame, notes: Notes) -> None:
    """Under-five deaths include those of both younger ages, so a source gives one or the other."""
    under5 = rows["age"] == "under5"
    has_under5 = (in_use(rows) & under5).groupby(source_of(rows)).transform("any")
    is_named = (rows["series"] != "") | rows["collected"].notna()
    beside = [overlapping(rows, age, "under5")["label"] for age in ("infant", "child")]
    twice = (has_under5 & is_named & ~under5) | rows.index.isin(pd.concat(beside))
    reason = "same deaths twice: this indirect series has under-five ratios"
    reject(rows, _is_indirect(rows) & twice, reason)

    has_child = rows.index.isin(overlapping(rows, "under5", "child")["label"])
    is_users = (rows["table"] == OWN_TABLE).groupby(source_of(rows)).transform("any")
    source = rows["source_type"].isin(REGISTERS).map({True: "the register", False: "this series"})
    for kept, dropped in (("infant", "under5"), ("under5", "child")):
        twice = rows.index.isin(overlapping(rows, dropped, kept)["label"])
        reject(rows, twice, "same deaths twice: " + source + f" has {kept} ratios for these years")
        if (lost := twice & is_users & ~has_child).any():
            notes.warn(
                f"{lost.sum()} {dropped} rows are left out, because {kept} rows hold some of the "
                f"same deaths: {listed(rows.loc[lost, 'place'])}. Give infant and under-five rows "
                "for the same periods, and ages 1-4 are derived from them."
            )


def _beside_totals(rows: pd.DataFrame, covariates: xr.Dataset) -> pd.DataFrame:
    """With IMPLIED_RATES, `relative_level` and, for registers, the BIRTHS that enter their age."""

    def at_rows(name: str, default: float = np.nan) -> pd.Series:
        if name not in covariates:
            return pd.Series(default, index=rows.index)
        return values_at(covariates[name], rows).fillna(default)

    infant, under5, srb = at_rows("imr"), at_rows("u5mr"), at_rows("srb", DEFAULT_SRB)
    is_child, boys = rows["age"] == "child", srb / (1 + srb)
    total = infant.where(rows["age"] == "infant", under5)
    total = total.mask(is_child, 1000 * child_from_under5(infant / 1000, under5 / 1000))
    shown = boys * rows[RATES[0]] + (1 - boys) * rows[RATES[1]]
    rows = rows.assign(relative_level=_relative_level(rows, shown, total))
    female = total / (1 + boys * (rows["ratio"] - 1))

    entrants = at_rows("births") * (rows["year_to"] - rows["year_from"] + 1)
    entrants = entrants.mask(is_child, entrants * (1 - infant / 1000))
    entrants = entrants.where((rows["source_type"] == "VR") & (entrants > 0))
    rows = rows.assign(**dict(zip(IMPLIED_RATES, (female * rows["ratio"], female), strict=True)))
    return rows.fillna(dict(zip(BIRTHS, (entrants * boys, entrants * (1 - boys)), strict=True)))


def _relative_level(rows: pd.DataFrame, shown: pd.Series, total: pd.Series) -> pd.Series:
    """The mortality that each row's source has `shown`, over the `total`; NaN without rates.

    One row's is partly chance, so a survey is taken whole, and a register a few years at a time.
    """
    known = rows.assign(shown=shown, total=total, source=source_of(rows))
    known = known[in_use(rows) & (shown >= 0) & (total > 0)]
    years, rates = known["year"].to_numpy(), known[["shown", "total"]].to_numpy()
    reach = np.where(known["source_type"].isin(REGISTERS), _NEARBY_YEARS, np.inf)
    sums = np.empty_like(rates)
    for at in known.groupby("source").indices.values():
        sums[at] = (np.abs(years[at, None] - years[at]) <= reach[at]) @ rates[at]
    level = pd.Series(sums[:, 0] / sums[:, 1], known.index).reindex(rows.index).round(3)
    return level.where(level.between(1 / _OTHER_UNIT, _OTHER_UNIT))
