"""Rebuild the world fits in data/world/: `python -m srbmodel.api.shipped RUN...`."""

import sys

from srbmodel.runs.earlier import ship
from srbmodel.runs.run import open_run

if __name__ == "__main__":
    for argument in sys.argv[1:]:
        ship(open_run(argument))
