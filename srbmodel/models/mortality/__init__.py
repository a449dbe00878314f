"""Sex ratios of infant, child and under-five mortality (Alkema, Chao and Sawyer 2013)."""

from srbmodel.models.mortality.fit import fit_world, refit_places
from srbmodel.models.mortality.invented import invent_design, invent_parameters
from srbmodel.models.mortality.predictive import predict_ratios
from srbmodel.models.mortality.results.quantities import aggregate, place_quantities
from srbmodel.models.mortality.results.tables import mortality_tables
from srbmodel.models.mortality.simulation import draw_prior, simulate

__all__ = [
    "aggregate",
    "draw_prior",
    "fit_world",
    "invent_design",
    "invent_parameters",
    "mortality_tables",
    "place_quantities",
    "predict_ratios",
    "refit_places",
    "simulate",
]
