"""Every place's draws, as a run stores them: for the main tables and for the scenarios."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from srbmodel.inference.parallel import run_with_progress
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.spool import empty_draws
from srbmodel.inference.summaries import MAX_REPORTED_RHAT, SAMPLE, pooled, summarise
from srbmodel.models.births.rows import REGISTER
from srbmodel.models.births.smoother import States, draw_states
from srbmodel.models.births.state_space import Place, Sizes
from srbmodel.models.births.states import OWN_WANDER, SCENARIOS, TRAPEZOID, YEARS, inflation_in
from srbmodel.models.births.variants import Settings

LEFT_OUT = ("left_out_surprise", "left_out_error", "gross_probability")
"""Coordinates of the draws over `observation`, which counts the rows by place, then by year."""
Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


@dataclass(frozen=True)
class InflationDraws:
    """For each draw: a trapezoid and any wander, its chance of being real, and whether it is.

    `sizes` are the place's own, in the draws whose inflation the rows can see.
    """

    trapezoids: np.ndarray
    probability: np.ndarray
    inflated: np.ndarray
    sizes: Sizes = field(default_factory=dict)

    def inflation(self, years: np.ndarray) -> np.ndarray:
        """(year, draw), without the wander."""
        return inflation_in(years, self.trapezoids) * self.inflated

    def suppressed(self) -> "InflationDraws":
        return replace(self, inflated=np.zeros_like(self.inflated))

    def begun_by(self, year: float) -> "InflationDraws":
        return replace(self, inflated=self.inflated & (self.trapezoids[0] < year))

    @property
    def real(self) -> np.ndarray:
        """The trapezoids, with no height in the draws without an inflation."""
        trapezoids = np.nan_to_num(self.trapezoids, nan=1.0)
        trapezoids[1] *= self.inflated
        return trapezoids


@dataclass(frozen=True)
class PlaceInflations:
    """What the main tables count for a place, and what each scenario does, if there are any."""

    main: InflationDraws
    scenarios: tuple[InflationDraws, ...]
    is_named: bool
    is_informative: bool
    effective_particles: float | None = None


def draw_places(
    names: list[str],
    model_of: Callable[[str], tuple[Place, Sizes]],
    inflations: Mapping[str, PlaceInflations],
    *,
    settings: Settings,
    sampler: Sampler,
    like: xr.Dataset,
    parents: Mapping[str, str],
) -> xr.Dataset:
    """The stored draws, over the chains and draws of `like`.

    `model_of` gives a place under all those draws, and its sizes if it has no inflation. What
    drifts in one of the `parents` drifts in all its groups, and so does not cancel in their sum.
    """
    count = like.sizes["chain"] * like.sizes["draw"]
    srb = empty_draws((len(names), len(YEARS), count))
    inflation = empty_draws((len(inflations), *srb.shape[1:]))
    scenario_count = 0 if settings.shared_within_parent else len(SCENARIOS)
    scenario_srb = empty_draws((scenario_count, *inflation.shape))
    # A trapezoid that does not wander follows from its five numbers.
    scenario_inflation = empty_draws(scenario_srb.shape) if settings.has_wander else None
    risk_position = {name: position for position, name in enumerate(inflations)}

    def fill(position: int, advance: Callable[[int], None]) -> tuple[States, Sizes]:
        name = names[position]
        (place, usual_sizes), own = model_of(name), inflations.get(name)
        drawn: dict[int, tuple[States, Sizes]] = {}

        def given(chosen: InflationDraws | None) -> tuple[States, Sizes]:
            if id(chosen) not in drawn:
                sizes = dict(usual_sizes)
                if chosen:
                    is_seen = chosen.begun_by(place.last_observed).inflated
                    sizes |= {k: np.where(is_seen, v, sizes[k]) for k, v in chosen.sizes.items()}
                # The same random numbers in each scenario leave only their real differences.
                states = draw_states(
                    place.with_sizes(sizes),
                    chosen.real if chosen else None,
                    sampler.rng("path", name),
                    common=sampler.rng("drift", parents[name]) if name in parents else None,
                    with_left_out=not drawn,
                )
                drawn[id(chosen)] = states, sizes
            return drawn[id(chosen)]

        main, sizes = given(own.main if own else None)
        srb[position] = main.srb
        if own:
            inflation[risk_position[name]] = main.inflation
            for scenario, (states, _) in enumerate(map(given, own.scenarios)):
                scenario_srb[scenario, risk_position[name]] = states.srb
                if scenario_inflation is not None:
                    scenario_inflation[scenario, risk_position[name]] = states.inflation
        advance(1)
        return replace(main, srb=srb[position], inflation=np.empty(0)), sizes

    jobs = range(len(names))
    found = run_with_progress("Drawing paths", fill, jobs, len(jobs), sampler.cores)
    variables: Variables = {
        "srb": (("place", "year"), srb),
        "national_baseline": (("place",), np.array([states.baseline for states, _ in found])),
        "inflation": (("risk_place", "year"), inflation),
        **_trapezoid_variables(list(inflations.values()), settings, count),
    }
    coordinates = {
        "place": np.array(names, str),
        "year": YEARS,
        "risk_place": np.array(list(inflations), str),
        "reported": ("risk_place", np.array([own.is_named for own in inflations.values()], bool)),
        "informative": (
            "risk_place",
            np.array([own.is_informative for own in inflations.values()], bool),
        ),
    }
    if scenario_count and settings.counts != "excess":
        coordinates["scenario"] = np.array(SCENARIOS)
        variables["scenario_srb"] = ("scenario", "risk_place", "year"), scenario_srb
        if scenario_inflation is not None:
            variables["scenario_inflation"] = ("scenario", "risk_place", "year"), scenario_inflation
    left_out = np.hstack([states.left_out for states, _ in found])
    by_row = {name: ("observation", row) for name, row in zip(LEFT_OUT, left_out, strict=True)}
    errors, labels = _error_variables(dict(zip(names, found, strict=True)))

    sample = {dimension: like[dimension].values for dimension in SAMPLE}
    shape = [len(numbers) for numbers in sample.values()]
    draws = xr.Dataset(
        {
            name: ((*dimensions, *SAMPLE), values.reshape(*values.shape[:-1], *shape))
            for name, (dimensions, values) in (variables | errors).items()
        },
        coords={**sample, **coordinates, **by_row, **labels},
    )
    return draws.transpose(*SAMPLE, ...)


def _trapezoid_variables(
    places: list[PlaceInflations], settings: Settings, count: int
) -> Variables:
    """Each place's probability of an inflation, and its inflation under each scenario."""
    if settings.counts == "excess":
        return {}

    def stacked(values: list[object], *shape: int) -> np.ndarray:
        return np.reshape(np.array(values), (len(places), *shape, count))

    names, main = TRAPEZOID + OWN_WANDER * settings.has_wander, [own.main for own in places]
    trapezoids = stacked([own.trapezoids for own in main], len(names))
    variables: Variables = {
        name: (("risk_place",), trapezoids[:, k]) for k, name in enumerate(names)
    }
    variables["probability"] = ("risk_place",), stacked([own.probability for own in main])
    if settings.counts == "probability":
        variables["begun"] = ("risk_place",), stacked([own.inflated for own in main]).astype(bool)
    if not settings.shared_within_parent:
        by_scenario, each = ("risk_place", "scenario"), [s for p in places for s in p.scenarios]
        inflated = stacked([own.inflated for own in each], len(SCENARIOS))
        variables["inflated"] = by_scenario, inflated.astype(bool)
        for k, name in enumerate(TRAPEZOID):
            variables[name] = by_scenario, stacked([o.trapezoids[k] for o in each], len(SCENARIOS))
    return variables


def _error_variables(found: Mapping[str, tuple[States, Sizes]]) -> tuple[Variables, Variables]:
    """The sources' lasting errors and the places' own sizes, and the labels of those.

    Few places have each source, and for few years, so those lie end to end along one dimension.
    """
    variables: Variables = {}
    lasting: dict[tuple[object, ...], np.ndarray] = {}
    sizes: dict[tuple[object, ...], np.ndarray] = {}
    constant: dict[str, list[np.ndarray]] = {}
    for place, (states, own_sizes) in found.items():
        for state, (years, error) in states.errors.items():
            if not state.moves:
                constant.setdefault(state.name, []).append(error[0])
            elif len(error) == len(years):
                lasting |= {(place, state.name, y): e for y, e in zip(years, error, strict=True)}
        if REGISTER in own_sizes:
            constant.setdefault("register_error", []).append(own_sizes[REGISTER])
        sizes |= {(place, name): size for name, size in own_sizes.items() if name != REGISTER}
    variables |= {name: (("place",), np.array(own, float)) for name, own in constant.items()}

    labels: Variables = {}
    for name, dimension, keys, values in (
        ("lasting_error", "source_year", ("error_place", "error_state", "error_year"), lasting),
        ("own_size", "size", ("size_place", "size_name"), sizes),
    ):
        if values:
            arrays = list(values.values())
            stacked = np.stack(arrays, out=empty_draws((len(arrays), len(arrays[0]))))
            variables[name] = (dimension,), stacked
            columns = zip(keys, zip(*values, strict=True), strict=True)
            labels |= {key: ((dimension,), np.array(column)) for key, column in columns}
    return variables, labels


def as_excess(
    draws: xr.Dataset, log_norms: np.ndarray, windows: Mapping[str, np.ndarray], least: float
) -> xr.Dataset:
    """With no trapezoid, the inflation is the excess over the norm, and the baseline that norm.

    It counts in a place that exceeds the norm with the probability `least` in some year of its
    window, which is a mask over the years. `log_norms` is (place, draw).
    """
    srb, norms = pooled(draws["srb"]), np.exp(log_norms)
    inflation = np.zeros((len(windows), *srb.shape[1:]), np.float32)
    probability, is_named = np.full((len(windows), srb.shape[2]), 0.5), []
    for risk, (place, window) in enumerate(windows.items()):
        position = draws.indexes["place"].get_loc(place)
        excess = srb[position] - norms[position]
        if window.any():
            above = excess[window] > 0
            probability[risk] = above[above.mean(axis=1).argmax()]
        is_named.append(bool(window.any() and probability[risk].mean() >= least))
        inflation[risk] = excess * is_named[-1]

    def labelled(values: np.ndarray, *dimensions: str) -> xr.Variable:
        shape = (*values.shape[:-1], *(draws.sizes[name] for name in SAMPLE))
        return xr.Variable((*dimensions, *SAMPLE), values.reshape(shape)).transpose(*SAMPLE, ...)

    draws = draws.drop_dims("risk_place").assign_coords(
        risk_place=np.array(list(windows), str),
        reported=("risk_place", np.array(is_named, bool)),
        informative=("risk_place", np.array([own.any() for own in windows.values()], bool)),
    )
    return draws.assign(
        national_baseline=labelled(norms, "place"),
        inflation=labelled(inflation, "risk_place", "year"),
        probability=labelled(probability, "risk_place"),
    )


def chains_differ(draws: xr.Dataset) -> bool:
    """Whether some year's inflation would fail a run."""
    inflations = (draws[name] for name in ("inflation", "scenario_inflation") if name in draws)
    return any(
        own.size and summarise(own, 0.5)["rhat"].max() > MAX_REPORTED_RHAT for own in inflations
    )
