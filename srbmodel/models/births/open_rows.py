"""Each open source of births, from its files to rows of observations."""

import pandas as pd
import xarray as xr

from srbmodel.core.resources import DATA
from srbmodel.demography.covariates import values_at
from srbmodel.demography.national import average_residences, combine_provinces, fixed_shares
from srbmodel.demography.registration import reject_incomplete
from srbmodel.demography.rows import BIRTHS_COLUMNS, listed, reject_listed, stack
from srbmodel.models.births.data_config import BirthsData
from srbmodel.sources import catalogue, hmd, provinces, ratios, who
from srbmodel.sources.input_reader import InputReader
from srbmodel.tables.exclusions import read_exclusions


def national_rows(name: str, data: BirthsData, reader: InputReader) -> pd.DataFrame:
    """A source's rows for countries, and its other rows with the reason why they are not."""
    rows = stack([_read(name, data, reader)], BIRTHS_COLUMNS)
    if data.screen:
        reject_listed(rows, read_exclusions(DATA / "exclusions.csv"))
        # HMD admits complete registration only; WHO passes on whatever is reported.
        if name == "who_births":
            reject_incomplete(rows, values_at(reader.wpp_births, rows))
    return reader.recoded_rows(rows)


def _read(name: str, data: BirthsData, reader: InputReader) -> pd.DataFrame:
    source, country = reader.source(name), catalogue()[name].place
    if name == "hmd_births":
        return hmd.read_hmd_births(source.path())
    if name == "who_births":
        return who.read_who_births(*source.paths.values())
    if name == "china_ratios":
        reader.notes.tell(
            f"{country} rests on published ratios without counts, taken as census rows with an "
            f"assumed sampling error of {data.census_se_log} (`census_se_log`)."
        )
        rows = ratios.read_birth_order_table(source.path(), country)
        return rows.assign(se_log=data.census_se_log)
    if name == "vietnam_ratios":
        reader.notes.tell(f"{country}'s rows are derived: means of urban and rural ratios.")
        return average_residences(ratios.read_residence_table(source.path(), country))
    reader.notes.tell(f"{country}'s rows are derived from its provinces', weighted by births.")
    rows, births = province_rows(name, reader)
    return combine_provinces(rows.fillna({"se_log": data.default_se_log}), births, country)


def province_rows(name: str, reader: InputReader) -> tuple[pd.DataFrame, xr.DataArray]:
    """A subnational source's rows, and its provinces' births by year."""
    source, country = reader.source(name), catalogue()[name].place
    database, *births_file = source.paths.values()
    rows = provinces.read_provinces(database)
    if births_file:
        # Later years only repeat the last estimate.
        births = provinces.read_state_births(births_file[0])
        return rows, births.sel(year=slice(None, rows["year_to"].max()))

    shares = fixed_shares(provinces.nationally_weighted_births(rows))
    reader.notes.tell(f"Births in {country}'s provinces are fixed shares of WPP's, from the DHS.")
    without = rows.loc[~rows["place"].isin(shares.index), "place"]
    if len(without):
        reader.notes.tell(f"No DHS gives the share of national births in {listed(without)}.")
    national = reader.wpp_births.sel(place=country, drop=True)
    return rows, xr.DataArray(shares.to_numpy(), {"place": list(shares.index)}) * national
