"""From a table and a map to tables, words and pictures."""

import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import srbmodel
from evidence import districts as evidence
from srbmodel import figures
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import as_path
from srbmodel.core.model import Update
from srbmodel.core.registry import check_config, model_named
from srbmodel.demography.children import births_of_children
from srbmodel.models.births.districts import inputs as reading
from srbmodel.models.births.districts.tables import missing_girls

MODEL = model_named("births", "districts")
BRIEF = {"chains": 2, "warmup": 30, "draws": 100, "extensions": 0}
RAISED = ["D00", "D01", "D10"]


def tiles():
    """A grid of twelve, and an island."""
    cells = [(x, y) for x in range(4) for y in range(3)] + [(6, 1)]
    names = [f"D{x}{y}" for x, y in cells]
    states = ["West" if x < 2 else "East" for x, _ in cells]
    shapes = [shapely.box(x, y, x + 1, y + 1) for x, y in cells]
    return pd.DataFrame({"district": names, "state": states, "geometry": shapes})


def counts(years=(2011,)):
    """Three districts at 1.2, the others at 1.05, and none for D11."""
    rows = tiles().drop(columns="geometry").query("district != 'D11'")
    rows = rows.merge(pd.DataFrame({"year": years}), how="cross").assign(girls=100_000)
    return rows.assign(boys=np.where(rows["district"].isin(RAISED), 120_000, 105_000))


def config(rows, boundaries=None, reading=None, **settings):
    data = {
        "observations": rows,
        "parent": "India",
        "boundaries": boundaries,
        "reading": reading or {},
    }
    return {"model": "births", "variant": "districts", "data": data, "sampling": BRIEF} | settings


def inputs_of(*arguments, **settings):
    return MODEL.load_inputs(check_config(config(*arguments, **settings)), None)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("districts")
    settings = config(counts((2010, 2011)), tiles(), natural=1.05, output={"figures": "none"})
    return srbmodel.fit(settings, folder / "run")


def test_ratios_probabilities_and_ranks(run):
    table = run.tables["estimates"].query("year == 2011").set_index("place")
    np.testing.assert_allclose(table.loc[RAISED, "median"], 1.2, atol=0.01)
    assert set(table.index[table["probability_above"] > 0.99]) - {"D11"} == set(RAISED)
    assert table.loc[RAISED, "rank"].max() <= 4 and table.at["D31", "rank_lower"] >= 4
    assert (table[["natural", "natural_lower", "natural_upper"]] == 1.05).all(axis=None)
    assert (
        table.at["D11", "evidence"] == "prior" and (table.drop("D11")["evidence"] == "data").all()
    )
    assert table.at["D11", "upper"] - table.at["D11", "lower"] > 0.05


def test_missing_girls_add_up_by_state_and_in_all(run):
    table = run.tables["missing_births"].query("year_from < year_to").set_index("place")
    each = 2 * (120_000 / 1.05 - 100_000)
    assert table.at["D00", "median"] == pytest.approx(each, rel=0.03)
    assert table.at["D00", "direct"] == pytest.approx(each, rel=0.001)
    for place in ("West", "IND-provinces"):
        assert table.at[place, "median"] == pytest.approx(3 * each, rel=0.05)
        assert table.at[place, "lacks_data_for"] == "D11"
    assert "D11" not in table.index and table.at["East", "median"] < 0.1 * each
    shares = run.tables["shares"].set_index("place")
    assert shares.at["D00", "share"] == pytest.approx(1 / 3, abs=0.03)
    own = srbmodel.aggregate(run, {"two": RAISED[:2]}, ["2011"]).set_index("quantity")["median"]
    assert own["missing_births"] == pytest.approx(each, rel=0.03)


def test_contrasts_are_with_the_whole(run):
    table = run.tables["contrasts"].query("year_to == 2011").set_index("place")
    assert len(table) == 13 + 2 and set(table["other_place"]) == {"IND-provinces"}
    assert table.at["D00", "median"] == pytest.approx(1.2 - (3 * 1.2 + 9 * 1.05) / 12, abs=0.01)


def test_the_answer_has_numbers(run, command):
    answer = " ".join(command("show", run.path).out.split())
    assert "of 12 districts in India lay clearly above the natural level, most of all D" in answer
    assert "girls were missing at birth in 2010\N{EN DASH}2011" in answer
    assert "There are no data for D11 (West)" in command("show", run.path, "D11").out
    assert "3 of 5 districts in West" in command("show", run.path, "West").out


def test_maps_colour_each_district_and_the_report_has_its_outline(run):
    axes = figures.map(run, "ratio").axes[0]
    colours, hatched = axes.collections
    by_place = dict(zip(run.inputs.places.index, map(tuple, colours.get_facecolor()), strict=True))
    assert by_place["D21"] == by_place["D61"] != by_place["D00"]
    assert by_place["D00"][0] > by_place["D00"][2] and len(hatched.get_paths()) == 1
    assert len(figures.map(run).axes) == 6
    with pytest.raises(InputError, match="no estimates for 1990"):
        figures.map(run, year=1990)
    assert '"outlines":{"D00":"M' in (run.path / "report.html").read_text(encoding="utf-8")


@pytest.mark.browser
def test_a_click_on_the_map_opens_the_district(run):
    from playwright.sync_api import expect, sync_playwright

    with sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        page = playwright.chromium.launch(executable_path=program).new_page(offline=True)
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.goto((run.path / "report.html").as_uri())
        for measure in (1, 2):
            page.select_option("#measure", index=measure)
        page.locator("svg.outlines a[href$='D61']").click()
        expect(page.locator("#place h2")).to_have_text("D61")
    assert faults == []


@given(st.lists(st.floats(-0.1, 0.1), min_size=2, max_size=30))
def test_the_count_lies_between_the_net_and_the_gross_shortfall(gaps):
    srb = 1.05 * np.exp(gaps)[:, None]
    births = np.linspace(1000, 9000, len(gaps))[:, None]
    signed = births / (1 + srb) * (srb / 1.05 - 1)
    missing = missing_girls(srb, births, np.full(len(gaps), 1.05), 1.05, 0)
    assert (missing >= 0).all() and (missing <= signed.clip(0) + 1e-6).all()
    assert missing.sum() >= signed.sum() - 1e-6


def test_scatter_round_the_natural_level_counts_next_to_nothing_but_hides_no_outlier():
    gaps = np.r_[0.15, np.random.default_rng(0).normal(0, 0.02, 2000)]
    srb, births = 1.05 * np.exp(gaps)[:, None], np.full((len(gaps), 1), 1000.0)
    missing = missing_girls(srb, births, np.full(len(gaps), 1.05), 1.05, 0.005)
    assert missing[0, 0] == pytest.approx(1000 / (1 + srb[0, 0]) * np.expm1(0.15))
    assert missing.sum() < 0.002 * births.sum() / 2


@pytest.mark.parametrize("screen", [True, False])
def test_a_dropped_digit_is_screened_out(screen):
    table = counts()
    table.loc[table.index[0], "girls"] //= 10
    settings = config(table)
    settings["data"]["screen"] = screen
    inputs = MODEL.load_inputs(check_config(settings), None)
    assert len(inputs.excluded) == screen
    assert (inputs.observations["srb"].max() < 1.3) == screen


def test_children_keep_their_counts_and_gain_their_survival():
    inputs = inputs_of(counts(), reading={"kind": "children", "age": "0-6"})
    row = inputs.observations.iloc[0]
    census = {"place": "IND", "date": 2011.5, "age_from": 0, "age_to": 6}
    born = births_of_children(pd.DataFrame([census | {"males": 120_000, "females": 100_000}])).iloc[
        0
    ]
    assert (row["males"], row["year_from"], row["year_to"]) == (
        120_000,
        born["year_from"],
        born["year_to"],
    )
    assert np.log(1.2) - row["log_survival"] == pytest.approx(np.log(born["srb"]))
    assert row["srb"] == pytest.approx(born["srb"])
    assert reading.period_births(inputs)[0, 0] == pytest.approx(born["implied_births"])


def test_a_census_ratio_takes_its_error_from_total_births():
    rows = counts().assign(ratio=1.1).drop(columns=["boys", "girls"])
    settings = config(rows, reading={"kind": "children", "age": "0-1"})
    settings["data"]["births"] = counts((2010, 2011))[["district", "year"]].assign(births=20_000)
    row = MODEL.load_inputs(check_config(settings), None).observations.iloc[0]
    assert row["se_log"] == pytest.approx(0.01, rel=0.01)
    assert row["srb"] == pytest.approx(1.1 / np.exp(row["log_survival"]))


def test_codes_names_and_totals_of_a_census_table():
    rows = pd.DataFrame(
        [
            ("00", "000", "INDIA", 4300, 4000),
            ("01", "000", "West", 2100, 2000),
            ("01", "001", "Dale", 1000, 1000),
            ("01", "002", "Ford", 1100, 1000),
            ("02", "000", "East", 2200, 2000),
            ("02", "003", "Dale", 2197, 2000),
            ("02", "004", "Hill", 3, 0),
        ],
        columns=["State code", "District code", "Name", "boys", "girls"],
    )
    inputs = inputs_of(rows.assign(year=2011))
    assert inputs.places["name"].tolist() == ["Dale, 01", "Ford", "Dale, 02", "Hill"]
    assert inputs.observations["males"].sum() == 4300 and len(inputs.excluded) == 3


def test_a_name_may_repeat_only_in_another_state():
    rows = counts().replace({"district": {"D31": "D00"}})
    assert {"D00, West", "D00, East"} <= set(inputs_of(rows).places.index)
    with pytest.raises(InputError, match="D00"):
        inputs_of(rows.drop(columns="state"))


def test_a_state_is_one_however_it_is_typed():
    rows = counts()
    rows.loc[1, "state"] = "west."
    assert set(inputs_of(rows).places["region"]) == {"West", "East"}


def test_a_country_is_judged_by_its_own_column_alone():
    numbered = counts().assign(state=lambda rows: np.where(rows["state"] == "West", "04", "08"))
    assert len(inputs_of(numbered.assign(country="IND")).places) == 12
    with pytest.raises(InputError, match="'Nepal' is not the parent country"):
        inputs_of(numbered.assign(country="Nepal"))


def test_nothing_unmatched_is_dropped(caplog):
    inputs = inputs_of(counts().replace({"district": {"D32": "D32x"}}), tiles())
    assert {"D32", "D32x", "D11"} <= set(inputs.places.index)
    assert "not on the map (1 in all): 'D32x', perhaps 'D32'" in caplog.text
    assert "no neighbours, and borrow from the whole: D32x, D61" in " ".join(inputs.notes)


def test_ratios_take_total_births_and_overlapping_rows_the_nearest_period():
    rows = counts((2010, 2011)).assign(srb=1.1, se_log=0.01).drop(columns=["boys", "girls"])
    rows = pd.concat([rows, rows[:1].assign(year="2010-2014")])
    inputs = inputs_of(rows)
    assert reading.stored_periods(inputs).index.tolist() == [2010, 2011]
    assert "The rows of 2010-2014 overlap" in " ".join(inputs.notes)
    assert np.isnan(reading.period_births(inputs)).all()
    settings = config(rows)
    settings["data"]["births"] = counts((2010, 2011))[["district", "year"]].assign(births=500)
    assert (reading.period_births(MODEL.load_inputs(check_config(settings), None)) == 500).all()


@pytest.mark.parametrize(
    "places, years, has_map, expected",
    [
        (101, 1, False, True),
        (100, 1, False, False),
        (8, 2, True, True),
        (8, 30, True, False),
        (21, 30, True, True),
    ],
)
def test_which_tables_are_of_districts(places, years, has_map, expected):
    index = pd.MultiIndex.from_product(
        [[f"P{n}" for n in range(places)], range(1990, 1990 + years)]
    )
    rows = index.to_frame(name=["province", "year"], index=False)
    rows = rows.assign(boys=1000 + rows.index, girls=1000)
    files = {"observations": as_path(rows)} | ({"boundaries": as_path(tiles())} if has_map else {})
    assert MODEL.suits(Update(files, parent="India")) == expected


def test_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr(reading, "MAX_CELLS", 20)
    with pytest.raises(InputError, match="has 12 districts in 2 periods"):
        srbmodel.refit(data=counts((2010, 2011)), parent="India", boundaries=tiles())


@pytest.mark.parametrize(
    "arguments, cause",
    [({}, "needs --parent"), ({"parent": "India", "at_risk": True}, "--at-risk has no meaning")],
)
def test_flags_that_do_not_go_with_a_map(arguments, cause):
    with pytest.raises(InputError, match=cause):
        srbmodel.refit(data=counts(), boundaries=tiles(), **arguments)


@pytest.mark.slow
def test_a_fit_of_provinces_gets_maps(tmp_path):
    rows = (
        counts(range(2000, 2012)).query("district in ['D00', 'D01', 'D02']").drop(columns="state")
    )
    rows["boys"] += np.random.default_rng(0).integers(-400, 400, len(rows))
    run = srbmodel.refit(data=rows, parent="India", boundaries=tiles(), out=tmp_path / "run")
    assert run.variant == "groups" and (run.path / "figures/map.png").exists()
    assert not any("Boundaries:" in text.get_text() for text in figures.map(run).texts)
    assert len(figures.map(run).axes) == 6


@pytest.mark.real
def test_a_fiftieth_of_indias_children_predicts_the_rest(real_data):
    brief = BRIEF | {"draws": 300}
    scores = pd.DataFrame(evidence.held_out(real_data, seed, **brief) for seed in (1, 2, 3)).mean()
    assert scores["Error"] <= 0.024 < 0.04 < scores["Raw error"]
    assert 0.91 <= scores["In 95% intervals"] <= 0.98


@pytest.mark.real
@pytest.mark.parametrize("read", [evidence.sweden, evidence.korea])
def test_no_girls_are_missing_without_sex_selection(real_data, read):
    found = evidence.without_selection(*read(real_data / "districts"), **BRIEF)
    assert found["Named in any year"] <= 0.05 * found["Districts"]
    assert found["Lower"] == 0 and found["Median"] < 0.001 * found["Births"] / 2


@pytest.mark.real
def test_indias_districts_show_its_north_west_and_add_up_to_its_national_count():
    districts, national = (
        srbmodel.open_run(f"runs/{name}") for name in ("india-districts", "world-births")
    )
    states = districts.tables["aggregates"].query("kind == 'region'").nlargest(4, "median")["name"]
    assert districts.converged and {"Haryana", "Punjab", "Jammu and Kashmir"} <= set(states)
    ours, theirs = evidence.beside_national(districts, national)["median"]
    assert ours == pytest.approx(theirs, rel=1 / 3)
