"""Observations of the sex ratio at birth."""

from srbmodel.core.schema import REGISTRATION, Schema

SCHEMA = Schema(
    name="births",
    value="srb",
    source_types={
        "VR": REGISTRATION,
        "Census": "population census",
        "DHS": "standard DHS, DHS Direct, NFHS",
        "Other DHS": "MICS, AIS, MIS, WFS, RHS, PAPCHILD, PAPFAM",
        "Other": "others, survey, other survey",
    },
    default_source_type="Other",
    plausible=(0.2, 5.0),
    place_columns=("name", "region", "at_risk", "parent"),
)
BIRTHS_SOURCE_TYPES = tuple(SCHEMA.source_types)
