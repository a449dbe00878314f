"""Run another program, and read what it cost from the operating system."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

_BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Finished:
    """`cpu_seconds` are user and system time of all threads and children."""

    status: int
    output: str
    cpu_seconds: float
    peak_bytes: int


def run_measured(command: Sequence[str | Path], folder: Path | None = None) -> Finished:
    """Through this file as a small go-between: a child's peak memory starts at its parent's."""
    between = [sys.executable, "-I", __file__, *map(str, command)]
    return Finished(**json.loads(subprocess.check_output(between, cwd=folder)))


def _run(command: Sequence[str]) -> Finished:
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    return Finished(
        process.returncode,
        output,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss * _BYTES_PER_UNIT,
    )


if __name__ == "__main__":
    print(json.dumps(asdict(_run(sys.argv[1:]))))
