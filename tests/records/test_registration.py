import math

import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from srbmodel.api.prepare import prepare_registered_births, prepare_registered_deaths
from srbmodel.core.errors import InputError
from srbmodel.core.registry import schema_of
from srbmodel.tables.observations import read_observations

DEATHS = """place,year,age,m_deaths,f_deaths,m_births,f_births,m_exposure,f_exposure
Kenya,2010,0,900,700,52000,50000,,
Kenya,2010,1-4,200,150,,,200000,190000
Kenya,2010,5-9,50,40,,,250000,240000
Malta,2009,0,40,30,2100,2000,2050,1950
Malta,2010,0,30,20,2100,2000,2050,1950
Malta,2011,0,..,20,2100,2000,2050,1950
World,2010,0,9000,7000,520000,500000,,
"""


def saved(folder, text):
    (folder / "counts.csv").write_text(text)
    return folder / "counts.csv"


def test_thin_years_of_births_are_pooled_back_from_the_latest(tmp_path):
    text = "year,m,f\n2003,12,1\n2005,0,3\n2007,110,100\n2008,120,115\n2009,300,290\n2009,300,290"
    prepared = prepare_registered_births(saved(tmp_path, text), place="Malta")
    rows = prepared.observations
    periods = rows[["year_from", "year_to", "males", "females"]].to_numpy().tolist()
    assert periods == [[2007, 2008, 230, 215], [2009, 2009, 300, 290]]
    assert rows["se_log"][0] == approx(math.sqrt(1 / 230 + 1 / 215))
    reasons = prepared.excluded.set_index("row")["reason"].str[:8].to_dict()
    assert reasons == {2: "extreme ", 3: "no ratio", 4: "merged i", 7: "duplicat"}
    prepared.write(tmp_path / "out.csv")
    read, aside = read_observations(tmp_path / "out.csv", schema_of("births"))
    assert aside.empty and read["se_log"].tolist() == approx(rows["se_log"].tolist())


def test_births_long_by_sex_with_totals(tmp_path):
    lines = [
        f"Malta,2010,{area},{sex},{share * births:.0f}"
        for area, share in [("Total", 1), ("Urban", 0.5)]
        for sex, births in [("Total", 4100), ("Male", 2100), ("Female", 2000)]
    ]
    text = "\n".join(["Country or Area,Year,Area,Sex,Value", *lines])
    prepared = prepare_registered_births(saved(tmp_path, text))
    assert prepared.observations[["place", "srb"]].to_numpy().tolist() == [["MLT", 1.05]]
    assert prepared.excluded["row"].tolist() == [5, 6, 7]


def test_deaths_with_births_or_exposures(tmp_path):
    prepared = prepare_registered_deaths(saved(tmp_path, DEATHS))
    rows = prepared.observations.set_index(["place", "age"])

    def infant(rate):
        return rate / (1 + 0.9 * rate)

    def child(rate):
        return 4 * rate / (1 + 2.4 * rate)

    assert rows["ratio"].to_dict() == approx(
        {
            ("KEN", "infant"): (900 / 52000) / (700 / 50000),
            ("KEN", "child"): child(200 / 200000) / child(150 / 190000),
            ("MLT", "infant"): infant(70 / 4100) / infant(50 / 3900),
        }
    )
    assert rows["se_log"]["KEN", "infant"] == approx(math.sqrt(1 / 900 + 1 / 700), rel=0.05)
    assert sorted(prepared.excluded["row"]) == [4, 5, 7, 8]
    prepared.write(tmp_path / "out.csv")
    read, aside = read_observations(tmp_path / "out.csv", schema_of("mortality"))
    assert aside.empty and set(read["source_type"]) == {"VR"}
    assert read["ratio"].tolist() == approx(rows["ratio"].tolist())


def test_deaths_long_by_sex(tmp_path):
    wide = "year,infant deaths boys,infant deaths girls,births m,births f\n2010,90,70,5200,5000"
    expected = prepare_registered_deaths(saved(tmp_path, wide), place="Malta").observations
    long = (
        "Year;Age;Sex;Deaths;Births\n2010;<1;F;70;5000\n2010;<1;M;90;5200\n2010;<1;Total;160;10200"
    )
    rows = prepare_registered_deaths(saved(tmp_path, long), place="Malta").observations
    assert_frame_equal(rows, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,age,male_deaths,female_deaths\n2010,0,5,4", "lacks births or person-years"),
        ("year,sex,deaths,births\n2010,m,5,99\n2010,f,4,99", "lacks the column 'age'"),
        ("year,age,sex,deaths,births\n2010,1-4,m,5,99\n2010,1-4,f,4,99", "need person-years"),
        ("year,age,sex,deaths,births\n2010,0,m,500,52\n2010,0,f,400,50", "500 exceed"),
        ("year,age,sex,deaths,births\n2010,0,m,-5,52\n2010,0,f,4,50", "'-5' is negative"),
        (DEATHS, "second place"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        prepare_registered_deaths(saved(tmp_path, text), place="Malta")
