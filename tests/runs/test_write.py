"""No command loses a run, or what a user has put beside it."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import srbmodel
from srbmodel import InputError
from srbmodel.core.files import read_csv, write_csv
from srbmodel.runs import write
from srbmodel.runs.folder import DRAWS
from srbmodel.runs.write import destination_for

STORED = Path(__file__).parents[1] / "stored"
EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "one-country.csv"
HOLD = """
import sys, pathlib
from srbmodel.core.files import locked
with locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


@pytest.fixture
def folder(mortality_run, tmp_path):
    return shutil.copytree(mortality_run.path, tmp_path / "run")


def as_a_spreadsheet_saves(path):
    table = pd.read_csv(path, keep_default_na=False).round(2)
    table.to_csv(path, sep=";", decimal=",", index=False, lineterminator="\r\n")
    return path.read_bytes()


def test_a_second_writer_is_refused_until_the_first_has_ended_or_died(command, folder):
    before = (folder / "run.json").read_bytes()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, folder], **pipes) as first:
        first.stdout.readline()
        second = command("refit", "--data", EXAMPLE, "--out", folder, "--force")
        first.kill()
    assert second.status == 2 and "being written by another srbmodel" in second.err
    assert (folder / "run.json").read_bytes() == before
    with destination_for(folder, force=True):
        pass
    assert [path.name for path in folder.parent.iterdir()] == ["run"]


@pytest.mark.parametrize("old", ["today", "format-1"])
def test_force_replaces_only_what_we_wrote(mortality_run, tmp_path, old, caplog):
    source = mortality_run.path if old == "today" else STORED / old / "births"
    folder = shutil.copytree(source, tmp_path / "run")
    own = ["notes.txt", "tables/mine.csv", "figures/mine.png", "drafts/a/b.md", "stages/why.txt"]
    for name in own:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    os.utime(folder / "run.json", (0, 0))
    edited = as_a_spreadsheet_saves(folder / "tables" / "parameters.csv")

    run = mortality_run.save(folder, force=True)
    assert [(folder / name).read_text() for name in own] == own
    assert (folder / "tables" / "parameters.yours-1.csv").read_bytes() == edited
    assert "drafts/a/b.md" in caplog.text and "mine" not in run.tables
    files = [{p.relative_to(at) for p in at.rglob("*.*")} for at in (folder, mortality_run.path)]
    assert len(files[0] - files[1]) == len(own) + 1, "a file of the old run was left"


def test_another_programs_run_json_is_no_licence_to_delete(mortality_run, tmp_path):
    (tmp_path / "run.json").write_text('{"laps": 3}')
    with pytest.raises(InputError, match="never replaced"):
        mortality_run.save(tmp_path, force=True)
    assert (tmp_path / "run.json").read_text() == '{"laps": 3}'


@pytest.mark.parametrize("model", ["births", pytest.param("mortality", marks=pytest.mark.slow)])
def test_tables_that_a_spreadsheet_saved_are_rebuilt(model, request, tmp_path, caplog):
    original = request.getfixturevalue(f"{model}_run")
    folder = shutil.copytree(original.path, tmp_path / "run")
    saved = {path: as_a_spreadsheet_saves(path) for path in folder.glob("*/*.csv")}
    run = srbmodel.open_run(folder)
    for name, table in original.tables.items():
        pd.testing.assert_frame_equal(run.tables[name], table, rtol=1e-3, atol=1e-4, obj=name)
    pd.testing.assert_frame_equal(run.inputs.observations, original.inputs.observations)
    assert "estimates.csv has changed since the run was written, so it is rebuilt" in caplog.text
    assert all(path.read_bytes() == content for path, content in saved.items())


def test_the_first_formats_tables_are_rebuilt_too(tmp_path):
    folder = shutil.copytree(STORED / "format-1" / "births", tmp_path / "run")
    for name in ("estimates", "excluded"):
        as_a_spreadsheet_saves(folder / "tables" / f"{name}.csv")
    original, run = (srbmodel.open_run(at) for at in (STORED / "format-1" / "births", folder))
    columns = ["place", "year", "median", "lower", "upper"]
    pd.testing.assert_frame_equal(*(each.tables["estimates"][columns] for each in (original, run)))
    assert list(run.tables["excluded"]["reason"]) == list(original.tables["excluded"]["reason"])


def test_no_file_stays_open_and_a_replaced_run_is_not_mixed_in(folder):
    import h5py

    with srbmodel.open_run(folder) as run:
        assert run.draws["ratio"].isel(place=[1, 0], year=-1).shape[:2] == (2, 100)
        assert run.draws["ratio"].isel(place=0).max() > 1 and len(run.parameters)
        names = [
            Path(os.fsdecode(file.name)) for file in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)
        ]
        assert not [name for name in names if name.is_relative_to(folder)]
    srbmodel.open_run(STORED / "format-2" / "mortality").save(folder, force=True)
    for read in (lambda: run.draws["ratio"].values, lambda: run.tables["estimates"]):
        with pytest.raises(InputError, match="was replaced"):
            read()


def test_excel_is_told_of_any_text_beyond_ascii(tmp_path):
    for name, start in (("Türkiye", b"\xef\xbb\xbfname"), ("Nepal", b"name")):
        table = pd.DataFrame({"name": [name]})
        write_csv(table, tmp_path / "a.csv")
        assert (tmp_path / "a.csv").read_bytes().startswith(start)
        assert read_csv(tmp_path / "a.csv").to_dict() == table.to_dict()


@pytest.mark.parametrize("format", ["xlsx", "trajectories"])
@pytest.mark.parametrize("is_evident", [True, False])
def test_a_read_only_folder_is_named_in_words(
    command, mortality_run, tmp_path, monkeypatch, format, is_evident
):
    def refuse(path, *_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))

    # Permissions do not stop root, and on a network drive they may not tell the truth.
    monkeypatch.setattr(os, "access", lambda _, mode: not (is_evident and mode == os.W_OK))
    monkeypatch.setattr(Path, "touch", refuse)
    result = command("export", mortality_run.path, "--format", format, "--out", tmp_path / "out")
    assert result.status == 2 and f"{tmp_path / 'out'}: cannot be written: " in result.err
    assert "Errno" not in result.err and "unfinished" not in result.err


def test_packed_draws_read_back_here_and_in_xarray(births_run, tmp_path, monkeypatch):
    monkeypatch.setattr(write, "_PACKED_FROM_BYTES", 0)
    monkeypatch.setattr(write, "_PARTED_FROM_BYTES", 0)
    # So brief a fit can stray beyond what is packed.
    draws = births_run.draws[["srb", "inflation", "lasting_error"]].compute().clip(-1, 2)
    draws["srb"][..., :3] = np.nan
    draws["wide"] = draws["inflation"] * 1000
    stored = {(DRAWS, "posterior"): draws}
    contents = write.gathered(births_run.inputs, pd.DataFrame(), {}, stored, births_run.info)
    write.write_contents(tmp_path, contents, births_run.info)

    by_xarray = xr.load_dataset(tmp_path / DRAWS, group="posterior", engine="h5netcdf")
    for again in (srbmodel.open_run(tmp_path).draws, by_xarray):
        np.testing.assert_allclose(again["srb"], draws["srb"], rtol=0, atol=3.1e-5)
        assert not again["inflation"].where(draws["inflation"] == 0, 0).any()
        xr.testing.assert_equal(again[["wide", "lasting_error"]], draws[["wide", "lasting_error"]])
    whole = draws["wide"].nbytes + draws["lasting_error"].nbytes
    assert (tmp_path / DRAWS).stat().st_size - whole < 0.35 * (draws.nbytes - whole)


@pytest.mark.parametrize(("room", "copied"), [(300, False), (150_000, False), (150_000, True)])
def test_a_full_disk_gets_one_line_and_leaves_the_earlier_run(folder, room, copied):
    """A limit on the size of files fails a write as a full disk does."""
    resource = pytest.importorskip("resource")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    run = srbmodel.open_run(STORED / "format-2" / "births")
    contents = write.gathered(
        run.inputs, pd.DataFrame(), {}, {(DRAWS, "posterior"): run.draws}, run.info
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        with pytest.raises(
            InputError, match=r"^[^\n]*run: cannot be written: the disk is full[^\n]*$"
        ):
            (run if copied else srbmodel.Run(None, run.info, contents)).save(folder, force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before
    assert not list(folder.parent.glob(".*/*/*"))
