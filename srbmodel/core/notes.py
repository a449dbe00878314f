"""Which notes a reader can do without."""


class Routine(str):
    """A note that changes no answer, or that the summary repeats. `--verbose` prints it."""
