"""Observations of the sex ratio of child mortality."""

from srbmodel.core.schema import COMPLETE_REGISTRATION, SAMPLE_REGISTRATION, Schema

SCHEMA = Schema(
    name="mortality",
    value="ratio",
    source_types={
        "VR": COMPLETE_REGISTRATION,
        "DHS Direct": "DHS, standard DHS, NFHS",
        "Other DHS Direct": "Other DHS, AIS, MIS, WFS",
        "MICS Direct": "MICS",
        "Others Direct": "Other, Others, Other Direct, survey, other survey, Census, "
        "Census Direct, RHS, PAPCHILD, PAPFAM",
        "Census Indirect": "",
        "MICS Indirect": "",
        "Others Indirect": "Other Indirect, DHS Indirect",
        "SRS": SAMPLE_REGISTRATION,
    },
    default_source_type="Others Direct",
    plausible=(0.05, 20.0),
    by_age=True,
    counted=False,
    region_column="mortality_region",
    amounts=("male_rate", "female_rate", "male_births", "female_births"),
)
MORTALITY_SOURCE_TYPES = tuple(SCHEMA.source_types)
