"""A mistake in a column map must not pass for a column that the file simply lacks."""

from collections.abc import Collection

from srbmodel.core.errors import InputError
from srbmodel.tables.table import Table


def check_column_map(table: Table, names: Collection[str], unused: Collection[str] = ()) -> None:
    """Refuse a map that names anything but `names` or `unused`, or a heading that is not there."""
    for name, heading in table.options.columns.items():
        if name not in names and name not in unused:
            raise InputError(f"'{name}' in the column map is not one of: {', '.join(names)}")
        if name in names and not table.vocabulary.is_mapped(name, table.headings):
            cause = f"lacks the column '{heading}', which is mapped to '{name}'"
            raise InputError(cause, file=table.path)
