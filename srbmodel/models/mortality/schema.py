"""Observations of the sex ratio of child mortality."""

from srbmodel.core.schema import REGISTRATION, Schema

SCHEMA = Schema(
    name="mortality",
    value="ratio",
    source_types={
        "VR": REGISTRATION,
        "DHS Direct": "DHS, standard DHS, NFHS",
        "Other DHS Direct": "Other DHS, AIS, MIS, WFS",
        "MICS Direct": "MICS",
        "Others Direct": "Other, Others, Other Direct, survey, other survey, Census, "
        "Census Direct, RHS, PAPCHILD, PAPFAM",
        "Census Indirect": "",
        "MICS Indirect": "",
        "Others Indirect": "Other Indirect, DHS Indirect",
    },
    default_source_type="Others Direct",
    plausible=(0.05, 20.0),
    by_age=True,
    counted=False,
    region_column="mortality_region",
)
MORTALITY_SOURCE_TYPES = tuple(SCHEMA.source_types)
