"""The one error that users are meant to see."""

from pathlib import Path


class InputError(ValueError):
    """Bad input. The command prints the message, without a traceback, and exits with status 2.

    `row` counts as an editor or a spreadsheet does: the file's first line is row 1.
    """

    def __init__(
        self,
        cause: str,
        *,
        file: Path | str | None = None,
        row: int | None = None,
        column: str | None = None,
    ) -> None:
        where = [
            str(file) if file is not None else "",
            f"row {row}" if row is not None else "",
            f"column '{column}'" if column is not None else "",
        ]
        location = ", ".join(part for part in where if part)
        super().__init__(f"{location}: {cause}" if location else cause)
