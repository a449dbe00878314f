"""Rewrite what the manual prints of the shipped fits, by running its commands."""

import contextlib
import io
import re
import shlex
import tempfile
from pathlib import Path

from srbmodel.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(
    r"(```sh\n\S*srbmodel ((?:show --|show$|account --)[^\n]*)\n```\s+```text\n).*?(?=^```)",
    re.S | re.M,
)


def _with_output(example: re.Match[str]) -> str:
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.suppress(SystemExit),
    ):
        main(shlex.split(example[2]))
    return example[1] + printed.getvalue()


def refreshed(text: str) -> str:
    return EXAMPLE.sub(_with_output, text)


if __name__ == "__main__":
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
