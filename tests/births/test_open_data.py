"""All the open sources of births together, and the authors' database alone."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest

from srbmodel.core.files import CONFIGS
from srbmodel.core.registry import load_config
from srbmodel.models.births.config import BirthsData, BirthsSource
from srbmodel.models.births.inputs import prepare_inputs, read_data
from srbmodel.places import at_risk
from tests.sources.loading import load_births_inputs

pytestmark = pytest.mark.real
DATABASE = "observations.csv"


EVERY_SOURCE = BirthsData(
    sources=get_args(BirthsSource),
    parts=["india_states", "pakistan_provinces", "korea_births"],
    covariates="wpp",
    all_countries=True,
)


@pytest.fixture(scope="module")
def given(real_data):
    return read_data(EVERY_SOURCE, at_risk=at_risk("2021"), data_dir=real_data)


@pytest.fixture(scope="module")
def world(given):
    return prepare_inputs(given, EVERY_SOURCE)


@pytest.fixture(scope="module")
def ours(given):
    return prepare_inputs(given, EVERY_SOURCE, as_published=False).observations


@pytest.fixture(scope="module")
def authors(real_data):
    data = load_config(CONFIGS / "world-births-2021.toml").data
    return load_births_inputs(data, at_risk=at_risk("2021"), data_dir=real_data)


def each_year(rows):
    years = [range(row.year_from, row.year_to + 1) for row in rows.itertuples()]
    return rows.assign(covered=years).explode("covered")


def test_nearly_every_country_and_all_at_risk_have_data(world):
    observed = set(world.observations["place"])
    assert len(observed) >= 205
    assert set(at_risk("2021")) <= observed


def test_every_row_is_fitted_or_has_a_reason(world):
    rows = pd.concat([world.observations, world.excluded]).dropna(subset="row")
    # A row of a wide file holds many years.
    assert not rows.duplicated(["file", "row", "year_from"]).any()
    counts = rows.groupby("file").size()
    new_files = [DATABASE, "india_srs.csv", "china_census.csv", "E02.08.json"]
    assert counts[new_files].tolist() == [10_835, 25, 2, 75]
    assert (world.excluded["reason"] != "").all()


def test_no_year_is_registered_twice_or_twice_in_a_series(world):
    years = each_year(world.observations)
    assert not years.query("source_type == 'VR'").duplicated(["place", "covered"]).any()
    assert not years.duplicated(["place", "file", "series", "covered"]).any()


def test_the_same_enquiry_counts_once(world):
    rows = world.observations
    surveys = rows[rows["source_type"] == "DHS"].groupby("place")["series"].nunique()
    assert surveys[["IND", "PAK"]].tolist() == [5, 4]
    vietnam = rows.query("place == 'VNM' and source_type in ['Other', 'Census']")
    assert vietnam["year"].tolist() == list(range(2000, 2025))
    assert len(rows.query("place == 'CHN' and year == 2000")) == 1
    assert len(rows.query("place == 'CHN' and year == 2010")) == 1


def test_a_users_survey_replaces_its_copy_in_the_open_data(real_data, tmp_path):
    own = tmp_path / "own.csv"
    own.write_text("place,year,srb,se_log,source_type,collected\nNPL,2012,1.1,0.03,DHS,2016\n")
    data = BirthsData(observations=own, sources=["chao2020"])
    inputs = load_births_inputs(data, at_risk=(), data_dir=real_data)
    surveys = inputs.observations.query("place == 'NPL' and source_type == 'DHS'")
    assert surveys.query("2015 <= collected <= 2017")["srb"].tolist() == [1.1]
    assert (surveys["collected"] < 2015).any()
    assert inputs.excluded["reason"].str.contains("your table has this survey").any()


def test_the_latest_years_are_covered(world):
    register = each_year(world.observations.query("place == 'IND' and source_type == 'VR'"))
    assert register["covered"].tolist() == list(range(1982, 2025))
    china = world.observations.query("place == 'CHN'").iloc[-1]
    assert (china["year"], round(china["srb"], 2)) == (2020, 1.12)


@pytest.mark.parametrize(
    ("place", "first", "last"),
    [("GEO", 1998, 2002), ("EGY", 1984, 1991), ("VEN", 1992, 1993), ("SAU", 1995, 2009)],
)
def test_faulty_registers_do_not_return_through_the_database(world, place, first, last):
    register = world.observations.query("place == @place and source_type == 'VR'")
    assert not register["year"].between(first, last).any()


def test_the_replication_leaves_out_only_what_the_model_cannot_take(authors):
    assert set(authors.excluded["reason"].str.split(":").str[0]) == {"before 1950", "not a country"}
    assert len(authors.observations) + len(authors.excluded) == 10_835


def test_inferred_types_and_periods_agree_with_table_1_of_the_paper(authors):
    rows = pd.concat([authors.observations, authors.excluded])
    years = (rows["year_to"] - rows["year_from"] + 1).astype(int)
    registers, surveys = rows["source_type"] == "VR", rows["source_type"].str.endswith("DHS")
    assert registers.sum() == 6_996
    found = [years[registers].sum(), surveys.sum(), years[surveys].sum()]
    np.testing.assert_allclose(found, [7_257, 2_257 + 1_392, 5_413 + 3_662], rtol=0.01)


def test_children_agree_with_complete_registers_of_their_years(ours):
    registers = ours[ours["complete"]]
    assert set(registers["series"]) == {"HMD"}
    assert registers.groupby("place")["year"].min()[["HKG", "KOR"]].tolist() == [1986, 2003]
    registers = registers[~registers["place"].isin(at_risk("2021"))]
    children = each_year(ours[ours["source_type"] == "Children"]).astype({"covered": int})
    pairs = children.merge(registers, left_on=["place", "covered"], right_on=["place", "year"])
    gaps = np.log(pairs["srb_x"] / pairs["srb_y"]).groupby([pairs["place"], pairs["year_x"]]).mean()
    assert len(gaps) > 40
    assert abs(gaps.mean()) < 0.003
    assert gaps.std() < 0.007


def test_each_census_counts_once(ours):
    children = ours[ours["source_type"] == "Children"]
    assert not children.duplicated(["place", "collected"]).any()
    assert set(children.loc[children["place"] == "CHN", "file"]) == {"children.csv"}


def test_parts_show_koreas_fall_and_indias_rise(ours):
    gaps = ours[ours["source_type"] == "Parts"].set_index(["place", "year_from"])["srb"]
    assert gaps["KOR", 1991] > 1.05
    assert gaps["KOR", 2015] == pytest.approx(1, abs=0.005)
    assert gaps["IND", 2005] > gaps["IND", 1980] + 0.01
