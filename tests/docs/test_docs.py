"""The manual is true: its commands run, its links lead somewhere, and its reference is current."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import srbmodel
from docs import make_reference
from srbmodel.cli import build_app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# All that a block of text may ask the reader to run: an install, a download, a cluster, or the
# evidence, of which CI makes smoke runs.
NOT_RUN_HERE = (
    "python3 -m venv",
    "pip install",
    "srbmodel prepare brass",
    "srbmodel validate CONFIG --scheduler",
    "make benchmark",
    "make calibrate",
    "python -m evidence.",
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_reference_is_current():
    assert make_reference.PAGE.read_text() == make_reference.reference(), "run `make reference`"


def test_type_checkers_see_the_same_public_names():
    stub = ast.parse((ROOT / "srbmodel" / "__init__.pyi").read_text())
    names = [alias.name for node in stub.body for alias in getattr(node, "names", [])]
    assert sorted(names) == srbmodel.__all__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_make_targets_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), flags=re.M)
    assert set(re.findall(r"(?:`|^)make ([a-z-]+)", text, flags=re.M)) <= set(targets)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_command_escapes_in_a_block_that_is_not_run(page):
    languages = set(re.findall(r"^```(\w+)", page.read_text(), flags=re.M))
    assert languages <= {"sh", "python", "r", "text", "toml"}
    text = "".join(blocks(page, "text"))
    commands = re.findall(r"^(?:srbmodel|make|python3?|pip) .*", text, flags=re.M)
    assert [command for command in commands if not command.startswith(NOT_RUN_HERE)] == []


def test_the_commands_in_the_prose_exist_with_their_flags():
    prose = " ".join(" ".join(page.read_text().split()) for page in PAGES)
    mentions = re.findall(r"`srbmodel ([a-z][^`]*)`", prose)
    app = typer.main.get_command(build_app())
    assert mentions
    for mention in mentions:
        command, words = app, mention.split()
        while words and hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= flags, mention


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_example_runs(page, tmp_path):
    (tmp_path / "runs").mkdir()
    demos = [f"runs/demo-{name}" for name in ("births", "mortality", "inputs")]
    for name in ("docs", "configs", "evidence", ".venv", *demos):
        (tmp_path / name).symlink_to(ROOT / name)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # An empty folder of data makes an example that needs a download fail.
    (tmp_path / "no-data").mkdir()
    environment = os.environ | {"PATH": path, "SRBMODEL_DATA": str(tmp_path / "no-data")}
    # CI runs the targets of the Makefile itself.
    shell = [["bash", "-ec", f"make() {{ :; }}\n{block}"] for block in blocks(page, "sh")]
    python = [[sys.executable, "-c", code] for code in blocks(page, "python")]
    # bayesPop's data are on GitHub alone, and its page says that its calls were not run.
    r = [["Rscript", "-e", code] for code in blocks(page, "r") if "pop.predict" not in code]
    for command in [*shell, *python, *r]:
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, f"{command[-1]}\n{result.stderr}"
