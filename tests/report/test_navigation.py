"""Back, search and downloads in the world's report, and the manual's search, in two browsers."""

import io
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import srbmodel
from tests.report.browsers import ENTER, driven, soon

pytestmark = pytest.mark.browser
SUMMARY = ["median", "lower", "upper"]


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request, tmp_path_factory):
    with driven(request.param, tmp_path_factory.mktemp("browser")) as driver:
        yield driver


@pytest.fixture(scope="module")
def world():
    return srbmodel.world("births")


@pytest.fixture(scope="module")
def address(world, tmp_path_factory):
    return srbmodel.write_report(world, tmp_path_factory.mktemp("world") / "a.html").as_uri()


@pytest.fixture
def report(browser, address):
    browser.open("about:blank")
    browser.open(address)
    return browser


def text(browser, selector):
    return browser.value(f"document.querySelector({selector!r})?.textContent")


def shows(browser, name):
    """Waits for the page of this place, or with None for the front page."""
    return soon(lambda: text(browser, "#place h2") == name)


def test_back_returns_to_the_link_that_was_followed(report):
    position = "[Math.round(scrollY), document.querySelector('.tall').scrollTop]"
    for where in ("#place-table", "#symbols", ".forest", "#displays"):
        link = f"{where} a[href='#place=IND']"
        report.value(f"document.querySelector({link!r}).scrollIntoView({{block: 'center'}})")
        before = report.value(position)
        report.click(link)
        assert shows(report, "India") and report.value("scrollY") == 0
        report.back()
        assert shows(report, None) and report.value(position) == pytest.approx(before, abs=1)
        assert report.value(f"document.activeElement.matches({link!r})")


def test_search_knows_other_spellings_and_enter_opens_the_match(report, world):
    front, names = report.value("document.title"), world.inputs.places["name"]
    wanted = {"Vietnam": "VNM", "south korea": "KOR", "Turkey": "TUR", "UK": "GBR", "niger": "NER"}
    for spelling, code in wanted.items():
        report.type("#find", spelling + ENTER)
        assert shows(report, names[code])
        assert report.value("document.title") == f"{names[code]}: {front}"
    report.type("#find", "Atlantis" + ENTER)
    assert text(report, "#suggestions") == "No place matches “Atlantis”."
    report.click(".crumbs a")
    assert shows(report, None) and report.value("document.title") == front
    report.type("#search", "UK" + ENTER)
    assert shows(report, names["GBR"])


def test_an_address_may_name_its_place(report, address):
    report.open(f"{address}#place=Nepal")
    assert shows(report, "Nepal")
    report.open(f"{address}#place=Nepaul%")
    assert shows(report, None) and "No place matches" in text(report, "#suggestions")


def test_the_slider_and_the_map_agree_after_a_reload(report):
    report.press_home("#year")
    year = "1950"
    report.reload()
    assert report.value("document.querySelector('#year').value") == year
    assert text(report, "#overview-title").endswith(year) and text(report, "#year-shown") == year


def downloaded(browser, selector):
    name, content = browser.download(f"{selector} .download")
    return name, pd.read_csv(io.BytesIO(content))


def test_a_charts_numbers_download_in_the_units_of_the_tables(report, address, world):
    _, ranking = downloaded(report, ".forest")
    missing = world.tables["missing_births"].set_index(["place", "year_from", "year_to"])
    keys = ranking.set_index(["place", "year_from", "year_to"]).index
    assert list(ranking["value"]) == list(missing.loc[keys, "median"])

    report.open(f"{address}#place=TUR")
    assert shows(report, "Türkiye")
    name, table = downloaded(report, "#place")
    assert name == "Türkiye.csv" and table["converged"].all()

    report.open(f"{address}#place=IND")
    assert shows(report, "India")
    table = downloaded(report, "#place")[1].rename(columns={"value": "median"})
    table = table.set_index(["quantity", "series", "year"]).sort_index()[SUMMARY]
    estimates = world.tables["estimates"].query("place == 'IND'")[SUMMARY]
    assert table.loc["srb", "Estimate"].to_numpy() == pytest.approx(estimates.to_numpy())
    in_2010 = table.loc["missing_births", "Estimate", 2010]
    assert list(in_2010) == list(missing.loc[("IND", 2010, 2010), SUMMARY])
    assert 1.03 < table.loc[("srb", "Natural level", 2010), "median"] < 1.1


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--quiet", "--no-strict", "--site-dir", site],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NO_MKDOCS_2_WARNING": "1"},
        check=True,
    )
    return site / "index.html"


@pytest.mark.parametrize(
    ("word", "page"),
    [("provinces", "provinces"), ("subnational", "provinces"), ("districts", "districts")],
)
def test_the_manuals_search_works_from_disk(browser, manual, word, page):
    assert 'src="http' not in manual.read_text(encoding="utf-8")
    browser.open(f"{manual.as_uri()}?q={word}")
    first = soon(lambda: browser.value("document.querySelector('.md-search-result__link')?.href"))
    assert first.partition("?")[0].endswith(f"/{page}.html")
