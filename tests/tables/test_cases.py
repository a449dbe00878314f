"""Invented files in layouts that offices publish, each through the command that its user tries."""

import io
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from tests.tables.files import save

CASES = Path(__file__).parent / "cases"
SURVEY = "--survey-year 2015 --place Inventia"


@pytest.fixture
def run(command, monkeypatch):
    """Run a line, and then the command that its refusal suggests, if it is `mended`."""
    monkeypatch.chdir(CASES)

    def run_line(line, mended=False):
        done = command(*shlex.split(line))
        while mended and done.status == 2 and "\nTry: srbmodel " in done.err:
            assert "Its columns are" in done.err or "column '" in done.err or "--sheet" in done.err
            done, line = command(*shlex.split(done.err.partition("\nTry: srbmodel ")[2])), ""
        assert done.status == 0 and not (mended and line), done.err
        return done

    return run_line


def table(done, *columns):
    return pd.read_csv(io.StringIO(done.out))[list(columns)].to_numpy().tolist()


@pytest.mark.parametrize(
    ("line", "counts"),
    [
        ("total-added.csv --by year", [[3100, 2950], [3000, 2900]]),
        ("lone-sex.csv", [[111, 69]]),
        ("side-column.tsv --by Year", [[2000, 1900], [1890, 1800]]),
        ("side-column-partial.csv", [[3620, 3400]]),
        ("sex-labels.csv --column sex=kön --column value=födda --by år", [[530, 500], [520, 505]]),
        ("sex-labels.csv", [[1050, 1005]]),
        ("one-row-a-birth.csv", [[22, 18]]),
        ("flags.tsv --where geo=AL", [[2820, 2590]]),
        ("binary.dta", [[2270, 2000]]),
    ],
)
def test_stats(run, line, counts):
    results = json.loads(run(f"stats interval {line} --json").out)
    samples = [each["sample"] for each in (results if isinstance(results, list) else [results])]
    assert [[each["males"], each["females"]] for each in samples] == counts


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        (
            "prepare registered-births wonder.txt --place USA",
            [["USA", 2019, 2000, 1900], ["USA", 2020, 1890, 1800]],
        ),
        (
            "read no-place.txt --place Norway",
            [["NOR", 2001, 21000, 20000], ["NOR", 2002, 21200, 20000]],
        ),
        ("read interval-column.csv", [["NPL", 1990, 840, 800], ["NPL", 1995, 550, 500]]),
        ("read year-form.csv", [["KOR", 1991, 1120, 1000], ["KOR", 1992, 1130, 1000]]),
        ("read sex-over-years.xlsx", [["ARM", 2019, 1100, 1000], ["ARM", 2020, 1090, 1000]]),
        (
            "read flags.tsv",
            [["ALB", 2019, 1420, 1300], ["ALB", 2020, 1400, 1290], ["GRC", 2019, 4250, 4000]],
        ),
        ("read binary.dta", [["ARM", 2010, 1140, 1000], ["ARM", 2011, 1130, 1000]]),
    ],
)
def test_counts(run, line, rows):
    assert table(run(line), "place", "year_from", "males", "females") == rows


@pytest.mark.parametrize(
    ("line", "column", "ratios"),
    [
        ("read other-indicator.csv", "ratio", [126 / 120, 116 / 110, 1.06]),
        ("read mortality-age.csv --kind mortality", "ratio", [1.05, 1.025]),
        ("read unknown-area.csv", "srb", [1.08, 1.10, 1.05]),
        ("read one-bad-row.csv", "srb", [1.10, 1.05, 1.08, 17.1]),
    ],
)
def test_ratios(run, line, column, ratios):
    done = run(line)
    assert [ratio for [ratio] in table(done, column)] == approx(ratios)
    assert column == "srb" or {age for [age] in table(done, "age")} == {"infant"}


def test_what_is_left_out_is_named(run, command):
    assert "Fragile and conflict" in run("read unknown-area.csv").err
    assert "missing value: rows 4, 5 (GRC)" in run("read flags.tsv").err
    assert "--place" in command("read", "no-place.txt").err
    assert "Infant mortality" in command("read", "other-indicator.csv", "--kind", "births").err
    account = run("read total-added.csv --place Norway").err
    assert "used: 6,100 male, 5,850 female" in account and "in the file: 12,200 male" in account


def test_surveys(run):
    done = run(f"prepare survey-births cluster-restart.csv {SURVEY}")
    assert table(done, "srb", "se_log")[0] == approx([0.889764, 0.149252], abs=1e-6)
    line = f"prepare survey-births mics-type.csv {SURVEY} --source-type"
    assert run(f"{line} MICS").out == run(f"{line} 'Other DHS'").out


@pytest.mark.parametrize("line", ["read", "prepare registered-deaths"])
def test_an_old_workbook_whose_age_became_a_date(run, line):
    rates = [4 * rate / (1 + 2.4 * rate) for rate in (200 / 200000, 150 / 190000)]
    ratios = dict(table(run(f"{line} age-as-date.xls"), "age", "ratio"))
    assert ratios["child"] == approx(rates[0] / rates[1])


def test_parts_are_added_by_the_suggested_command(run):
    done = run("prepare registered-births parts.csv --place Inventia", mended=True)
    assert table(done, "males", "females") == [[1050, 1005], [1060, 1000]]


@pytest.mark.parametrize(
    "text",
    [
        "country,year,sex,count|ARM,2010,1,110|ARM,2010,2,100",
        "country,date,boys,girls|ARM,2010-01-01,50 p,45e|ARM,2010-01-02,60,55",
        "country,year,sex,count,age of mother|ARM,2010,1,110,28.1|ARM,2010,2,100,28",
        "country,year,q7,count|ARM,2010,1,110|ARM,2010,2,100",
        "țară,anul,sex,născuți vii|Armenia,2010,M,110|Armenia,2010,F,100",
        "country,year,boys born alive,girls born alive|ARM,2010,110,100",
        "country,year,SRB (own estimate) v2|ARM,2010,1.10",
        "country,year,month,ward,boys,girls|ARM,2010,1,a,30,20|ARM,2010,2,a,25,30"
        "|ARM,2010,1,b,20,35|ARM,2010,2,b,35,15",
        "country,year,variant,boys,girls|ARM,2010,final,110,100|ARM,2010,early,90,85",
        "country,year,area,srb|ARM,2010,Urban,110|ARM,2010,Rural,105",
        "country,year,indicator,boys,girls|ARM,2010,B12,110,100",
        "country,year,boys,male births,girls|ARM,2010,110,111,100",
        "country,year,age,boys,girls|ARM,2010,infant,44,40",
    ],
)
def test_a_refusal_suggests_a_command_that_works(run, tmp_path, text):
    rows = pd.read_csv(io.StringIO(run(f"read {save(tmp_path, text)}", mended=True).out))
    assert rows.filter(["srb", "ratio"]).iloc[0, 0] == approx(1.1)


def test_fit_takes_the_reading_flags(command, tmp_path):
    save(tmp_path, "country,year,area,m,f|ARM,2010,Urban,110,100|ARM,2010,Rural,105,100")
    config = save(tmp_path, 'model = "births"|[data]|observations = "file.csv"', "config.toml")
    fit = ("fit", config, "--out", tmp_path / "run")
    assert "--sum-over area" in command(*fit).err
    assert "no row has 'Town'" in command(*fit, "--where", "area=Town").err


def test_a_refusal_lists_every_column(command, tmp_path):
    headings = [f"a rather long heading of which every word may matter {at}x" for at in range(20)]
    done = command("read", save(tmp_path, f"{','.join(headings)}|{','.join('1' * 20)}"))
    assert all(heading in done.err for heading in headings)
