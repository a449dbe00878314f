"""The mortality model in words, for titles and workbooks."""

from srbmodel.core.model import Wording

WORDING = Wording(
    title="Sex ratio of child mortality",
    method="A Bayesian hierarchical model after Alkema, Chao and Sawyer.",
    tables={
        "estimates": "Male over female mortality (ratio), the ratio expected at that level of "
        "mortality (expected), and the first over the second (multiplier).",
        "rates": "Probabilities of dying for boys and for girls, per 1,000.",
        "excess": "Expected and excess female mortality per 1,000, female mortality over that "
        "expected, and excess female deaths as counts.",
        "aggregates": "As estimates, for regions and the world.",
        "aggregate_rates": "As rates, for regions and the world.",
        "aggregate_excess": "As excess, for regions and the world.",
        "outliers": "Years with an unusual ratio, by the rule of 2013 (the values are multipliers) "
        "or of 2014 (excess female mortality, per 1,000).",
        "curve": "The expected ratio at each level of total mortality (per 1,000).",
    },
)
