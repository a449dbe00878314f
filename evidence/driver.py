"""What the commands of the benchmark, the calibration and the validation share."""

import argparse
import logging
import sys
from collections.abc import Callable
from pathlib import Path

from srbmodel.cli import BAD_INPUT
from srbmodel.core.errors import InputError


def make_parser(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m evidence.{name}", description=description)
    parser.add_argument("--smoke", action="store_true", help="a trial on tiny simulated worlds")
    parser.add_argument("--out", type=Path, default=Path("runs", name), metavar="FOLDER")
    return parser


def run(
    parser: argparse.ArgumentParser,
    work: Callable[[argparse.Namespace], str | None],
    logger: str = "srbmodel",
) -> None:
    """`work` may return a complaint about its results, which a smoke run is too short to earn."""
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s", level=logging.ERROR)
    logging.getLogger(logger).setLevel(logging.INFO)
    if arguments.smoke:
        arguments.out /= "smoke"
    arguments.out.mkdir(parents=True, exist_ok=True)
    try:
        complaint = work(arguments)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
    if arguments.smoke:
        print("A smoke run shows that the parts work. Its figures mean nothing.", file=sys.stderr)
    elif complaint:
        sys.exit(complaint)
