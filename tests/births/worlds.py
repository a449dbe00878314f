"""Small births worlds and single places, with a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from srbmodel.inference.priors import default_priors
from srbmodel.inference.sampler import Sampler, choose_engine
from srbmodel.models.births import simulate
from srbmodel.models.births.config import births_priors, default_config
from srbmodel.models.births.hierarchy import StartPrior
from srbmodel.models.births.model import MODEL
from srbmodel.models.births.rows import Rows, averaging
from srbmodel.models.births.state_space import Place, all_draws
from srbmodel.models.births.states import YEARS

START = StartPrior(1990.0, 1970.0, 4000.0, np.array([1990.0]))
NORM = 1.05
KNOWN = {
    "baseline": NORM,
    "sigma_baseline": 0.009,
    "rho": 0.9,
    "sigma_eps": 0.002,
    "omega": 0.015,
    "register_scale": 0.002,
    "survey_bias_sd": 0.01,
    "gross_share": 0.01,
    "gross_sd": 0.05,
    "height_mean": 0.06,
    "height_sd": 0.04,
    **{f"{phase}_mean": mean for phase, mean in (("rise", 10), ("flat", 7), ("fall", 15))},
    **{f"{phase}_sd": 5.0 for phase in ("rise", "flat", "fall")},
    "start_sd": 8.0,
    "probability_centre": 0.5,
    "probability_sd": 0.0,
    "drift_scale": 0,
    "drift_rho": 0.93,
    "register_bias_scale": 0,
    "era_scale": 0,
    "children_scale": 0.004,
    "children_rho": 0.95,
    "wander_sd": 0.2,
    "wander_decay": 0.3,
}


def sampler(**settings):
    return Sampler(choose_engine("stanli"), **settings)


def simulated_world(places, seed=1, at_risk_share=simulate.AT_RISK_SHARE, **settings):
    config, rng = default_config(**{"variant": "2021"} | settings), np.random.default_rng(seed)
    design = simulate.invent_design(places, rng, at_risk_share)
    return (
        *simulate.simulate(simulate.typical_parameters(design, config), design, config, rng),
        config,
    )


def small_baseline_world():
    """Four places in two regions with a few noisy rows each, some in the same year."""
    inputs, _, config = simulated_world(4, at_risk_share=0)
    rng = np.random.default_rng(5)
    place = np.repeat(inputs.places.index, [14, 9, 6, 1])
    observations = pd.DataFrame(
        {
            "place": place,
            "year": rng.integers(1990, 2002, len(place)),
            "srb": np.exp(rng.normal(0.05, 0.025, len(place))),
            "se_log": rng.uniform(0.015, 0.03, len(place)),
            "source_type": rng.choice(["VR", "DHS"], len(place)),
        }
    )
    years = observations["year"]
    observations = observations.assign(year_from=years, year_to=years, series=years % 2)
    places = inputs.places.assign(region=["A", "B", "A", "B"])
    return replace(inputs, places=places, observations=observations), config


def place_of(table, config, **values):
    """These rows as a place under KNOWN and further `values` of the hyperparameters."""
    priors = births_priors(config, pd.DataFrame({"region": ["R"]}))
    if config.settings.series_noise:
        freed = default_priors("births.lasting_errors")
        by_name = priors.by_name.items()
        by_name = {n: replace(prior, value=None) if n in freed else prior for n, prior in by_name}
        priors = replace(priors, by_name=by_name)
    values = KNOWN | values
    free = [
        values.get(name, values[name.partition("[")[0]])
        for name, prior in priors.by_name.items()
        if prior.value is None
    ]
    parameters = priors.label(np.reshape(free, (1, 1, -1)))
    rows = Rows.of(table.sort_values("year", kind="stable"), config.settings)
    return replace(
        Place.of(rows, config.settings, all_draws(parameters), np.log(NORM)), start=START
    )


def repeated(place, count):
    """The place under so many equal draws."""

    def widened(values):
        if isinstance(values, dict):
            return {name: widened(own) for name, own in values.items()}
        return np.repeat(values, count, axis=-1)

    names = ("log_norm", "sd", "persistence", "noise_variance", "gross_share", "gross_variance")
    return replace(place, **{name: widened(getattr(place, name)) for name in names})


def place_at_risk(years, inflation, error, seed=None):
    """In the 2021 model: a baseline of NORM plus `inflation`, with noise if there is a seed."""
    log_srb = np.log(NORM + np.asarray(inflation))
    if seed is not None:
        log_srb = np.random.default_rng(seed).normal(log_srb, error)
    table = rows_of("A", years, np.exp(log_srb), error)
    return place_of(table, default_config(variant="2021"), sigma_eps=0.003, sigma_baseline=0)


def noisy_places():
    """Inflations so blurred that NUTS mixes: a clear one, a late one, and none."""
    years = np.arange(1972, 2016, 4)
    shapes = {
        "clear": np.interp(years, [1985, 1997, 2005, 2025], [0, 0.07, 0.07, 0]),
        "late": np.interp(years, [2000, 2015], [0, 0.05]),
        "none": np.zeros(len(years)),
    }
    return {
        name: place_at_risk(years, shape, 0.025, seed)
        for seed, (name, shape) in enumerate(shapes.items())
    }


# Narrow enough that the centred trapezoids of the whole program have no funnel.
MILD_PRIORS = {
    "height_mean": {"lower": 0.02, "upper": 0.12},
    "height_sd": {"lower": 0.02, "upper": 0.05},
    "start_sd": {"lower": 5, "upper": 10},
    **{f"{phase}_mean": {"lower": 8, "upper": 20} for phase in ("rise", "flat", "fall")},
    **{f"{phase}_sd": {"lower": 3, "upper": 6} for phase in ("rise", "flat", "fall")},
}


def rows_of(place, years, srb, se_log, source_type="VR", width=1):
    """Rows that each begin in one of `years`."""
    years = np.asarray(years)
    table = pd.DataFrame({"place": place, "year_from": years, "year_to": years + width - 1})
    return table.assign(
        year=years + width // 2, srb=srb, se_log=se_log, source_type=source_type, series=source_type
    ).assign(file="", row=table.index + 2)


def inputs_of(*tables, not_at_risk=(), without_rows=()):
    """The places of these rows, in one region, with 100,000 births a year."""
    rows = pd.concat(tables, ignore_index=True)
    names = [*rows["place"].unique(), *without_rows]
    design = simulate.invent_design(max(len(names), 2), np.random.default_rng(0))
    places = pd.DataFrame(
        {"name": names, "region": "R", "parent": ""}, index=pd.Index(names, name="place")
    )
    covariates = design.covariates.isel(place=slice(len(names))).assign_coords(place=names)
    return replace(
        design,
        places=places.assign(at_risk=~places.index.isin(not_at_risk)),
        observations=rows,
        covariates=covariates.assign(births=covariates["births"] * 0 + 100_000),
    )


def known_config(particles=1500, **changes):
    """Registers do not drift, unless `drift_scale` says so."""
    priors = {name: {"value": value} for name, value in (KNOWN | changes).items()}
    inflation = {"start_centre": 1990, "particles": particles}
    return default_config(priors=priors, inflation=inflation)


def fitted(inputs, config=None, draws=250, chains=2):
    config = config or known_config()
    config = config.model_copy(
        update={"sampling": config.sampling.model_copy(update={"place_draws": draws})}
    )
    return MODEL.fit(inputs, config, sampler(chains=chains, draws=draws))


def blurred_place():
    """Blurred, so that NUTS mixes: an uncertain inflation, one wild row, and rows of five years."""
    years = np.arange(1984, 2006, 2)
    srb = NORM + np.interp(years, [1988, 2000], [0, 0.018]) + 0.012 * np.sin(years)
    srb[3] = 0.96
    survey = rows_of("A", [1985, 1992, 1999], [1.04, 1.06, 1.08], 0.015, "DHS", width=5)
    inputs = inputs_of(rows_of("A", years, srb, 0.018), survey)
    scales = {"register_scale": 0.005, "drift_scale": 0.005, "register_bias_scale": 0.002}
    scales |= {"era_scale": 0.004}
    changes = scales | {"gross_share[VR]": 0.04}
    rows, shown = inputs.observations, (YEARS >= 1984) & (YEARS <= 2009)
    is_register = (rows["source_type"] == "VR").to_numpy(float)
    data = (
        KNOWN
        | scales
        | {
            "n_years": int(shown.sum()),
            "year": YEARS[shown].astype(float),
            "n_rows": len(rows),
            "observed": rows["srb"].to_numpy(),
            "mean_over_period": averaging(rows[["year_from", "year_to"]].to_numpy())[:, shown],
            "se_log": rows["se_log"].to_numpy(),
            "gross_share": np.where(is_register, changes["gross_share[VR]"], KNOWN["gross_share"]),
            "gross_sd": np.full(len(rows), KNOWN["gross_sd"]),
            "is_register": is_register,
            "n_eras": 2,
            "in_era": np.eye(2)[(rows["year"] >= 2000).astype(int)] * is_register[:, None],
            "start_centre": 1990.0,
            "start_earliest": 1970.0,
            "prior_probability": special.expit(special.expit(KNOWN["probability_centre"])),
        }
    )
    guess = {"scatter": 0, "register_error": 0.005, "survey_scatter": 0, "start": 1990}
    guess |= {
        "height": 0.05,
        "rise": 10,
        "flat": 7,
        "fall": 15,
        "size_of_wander": 0.1,
        "decay": 0.2,
        "survey_noise": 0.01,
        "drift_size": 0.005,
        "bias_size": 0.002,
        "era_noise": [0.002, 0.002],
        "register_scatter": 0,
    }
    guess |= dict.fromkeys(("path_shock", "wander_shock", "drift_shock"), np.zeros(shown.sum()))
    guess = {name: np.array(value, float) for name, value in guess.items()}
    return inputs, changes, shown, data, guess
