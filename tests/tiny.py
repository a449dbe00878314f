"""Fits that take seconds."""

from srbmodel.api.fit import fit
from srbmodel.api.simulate import simulate

BRIEF = """
[sampling]
chains = 2
warmup = 100
draws = 100

[output]
figures = "none"
"""
FEW_PARTICLES = """
[inflation]
particles = 1000
stan_particles = 200
"""
PLACES = {"births": 20, "mortality": 10}


def tiny_config(model, folder, places=None, variant="robust"):
    config = simulate(model, folder, places=places or PLACES[model])
    settings = BRIEF + (FEW_PARTICLES if model == "births" else "")
    config.write_text(config.read_text().replace('"robust"', f'"{variant}"') + settings)
    return config


def tiny_run(model, folder):
    return fit(tiny_config(model, folder / "world"), folder / "run", engine="stanli")
