"""Rewrite the output that the manual prints, by running it: `python -m docs.make_answers`.

An example is a block with one command, followed by a block of text.
"""

import contextlib
import io
import re
import shlex
import tempfile
from collections.abc import Iterator
from pathlib import Path

from srbmodel.cli import main

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
_EXAMPLE = (
    r"(```sh\nsrbmodel ((?:{})[^\n]*)\n```(?:\n\n[^`#][^#]*?begins:)?\s+```text\n).*?(?=^```)"
)
# Only these print the same on every machine.
OF_SHIPPED = re.compile(_EXAMPLE.format("show (?!runs/)|show$|account --"), re.S | re.M)
_ANY = re.compile(_EXAMPLE.format("show|account|refit|prepare|families|generations"), re.S | re.M)
_ROWS_SHOWN = 4


@contextlib.contextmanager
def scratch_folder() -> Iterator[None]:
    """Where the manual's paths lead to its examples, and its runs are thrown away."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("docs").symlink_to(ROOT / "docs")
        yield


def output_of(command: str) -> str:
    """The answer that it prints; for `prepare`, the start of its table."""
    words = shlex.split(command)
    # The words of `families` go to standard error, after its notes.
    redirect = contextlib.redirect_stderr if words[0] == "families" else contextlib.redirect_stdout
    with redirect(io.StringIO()) as printed:
        try:
            main(words)
        except SystemExit as stop:
            if stop.code:
                raise
    if words[0] == "prepare":
        table = Path(words[words.index("--out") + 1]).read_text(encoding="utf-8")
        return "".join(table.splitlines(keepends=True)[:_ROWS_SHOWN])
    text = printed.getvalue()
    if words[0] == "refit":
        return text.rpartition("\n\n")[0] + "\n"
    return text.partition("\n\n")[2] if words[0] == "families" else text


def refreshed(text: str, examples: re.Pattern[str] = OF_SHIPPED) -> str:
    with scratch_folder():
        return examples.sub(lambda example: example[1] + output_of(example[2]), text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text(encoding="utf-8"), _ANY), encoding="utf-8")
