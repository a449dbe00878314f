"""A mistake in a column map must not pass for a column that the file simply lacks."""

import logging
from collections.abc import Collection

from srbmodel.core.errors import InputError
from srbmodel.tables.table import Table

logger = logging.getLogger(__name__)


def check_column_map(table: Table, names: Collection[str], unused: Collection[str] = ()) -> None:
    """Refuse a map that names anything but `names` or `unused`, or a heading that is not there."""
    for name, heading in table.options.columns.items():
        if name not in names and name not in unused:
            raise InputError(f"'{name}' in the column map is not one of: {', '.join(names)}")
        if name in names and not table.vocabulary.is_mapped(name, table.headings):
            cause = f"lacks the column '{heading}', which is mapped to '{name}'"
            table.refuse_file(cause)


def check_shared_column_map(table: Table) -> None:
    """One map serves all of a config's files, so some names may be meant for another of them."""
    shared = ("place", "year", "value", "name", "region", "at_risk", "parent")
    covariates = ("fertility", "births", "imr", "u5mr")
    for name, heading in table.options.columns.items():
        if name not in (*table.vocabulary.spellings, *shared, *covariates):
            known = ", ".join(table.vocabulary.spellings)
            raise InputError(f"'{name}' in the column map is not one of our columns: {known}")
        if name in covariates or table.vocabulary.is_mapped(name, table.headings):
            continue
        if name not in shared and name not in table.roles:
            table.refuse_missing(f"the column '{heading}', which is mapped to '{name}'", name)
        if name in table and name not in table.roles:
            message = "%s has no column '%s', so '%s' is read in its place."
            logger.warning(message, table.path, heading, table.heading(name))
