"""Statistics Canada's full-table CSV, in English or French."""

import re

import numpy as np

from srbmodel.tables.edits import hide, with_roles
from srbmodel.tables.producers.shared import column, first_of, has, with_cells, within
from srbmodel.tables.table import Table

NAME = "Statistics Canada"
_ATTRIBUTES = (
    *("DGUID", "UOM_ID", "SCALAR_ID", "VECTOR", "COORDINATE", "STATUS", "SYMBOL", "TERMINATED"),
    *("DECIMALS", "IDENTIFICATEUR D'UNITÉ DE MESURE", "IDENTIFICATEUR SCALAIRE", "VECTEUR"),
    *("COORDONNÉES", "STATUT", "SYMBOLE", "TERMINÉ", "DÉCIMALES"),
)
_OF_RESIDENCE = re.compile(r", (?:place of|lieu d).*")


def recognises(table: Table) -> bool:
    return has(table, "REF_DATE", "GEO", "VALUE") or has(table, "GÉO", "VALEUR", "DGUID")


def translate(table: Table) -> Table:
    provinces = first_of(table, "GEO", "GÉO")
    names = [_OF_RESIDENCE.sub("", text) for text in column(table, provinces)]
    table = with_roles(
        with_cells(hide(table, *_ATTRIBUTES), provinces, np.array(names, dtype=object)),
        year=first_of(table, "REF_DATE", "PÉRIODE DE RÉFÉRENCE"),
        value=first_of(table, "VALUE", "VALEUR"),
        indicator=first_of(table, "Characteristics", "Caractéristiques"),
    )
    return within(table, "CAN", provinces, "Canada")
