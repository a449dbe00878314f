"""One place as a state-space model: its likelihood, and the sizes of its own errors."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from srbmodel.inference.ar1 import Values
from srbmodel.inference.summaries import SAMPLE, effective_size, pooled, weighted_positions
from srbmodel.models.births.filter import System, log_likelihoods
from srbmodel.models.births.hierarchy import StartPrior
from srbmodel.models.births.rows import REGISTER, Rows, source_types
from srbmodel.models.births.states import (
    LEVEL,
    OWN_WANDER,
    SURVEY_BIAS,
    TRAPEZOID,
    Exponential,
    HalfCauchy,
    Part,
    SizePrior,
    State,
    StudentScale,
    states_named,
)
from srbmodel.models.births.variants import Settings

Hyperparameters = Mapping[str, np.ndarray]
"""By name, with one or many draws along the last axis."""
Sizes = dict[str, np.ndarray]
"""Draws of a place's own standard deviations, by the name of a state or of a series."""

NO_INFLATION = np.array([[0.0], [0], [1], [1], [1], [0], [0]])
NO_START = StartPrior(0.0, 0.0, 0.0, np.zeros(1))
_LARGEST_SERIES_NOISE = 0.5
_SCORE_STEP = 0.1
_SCORES = np.arange(-4.5, 6.5, _SCORE_STEP)  # Of a size, as a standard normal under its prior.
_SIZE_PARTICLES, _MOST_ROUNDS, _ENOUGH_SHARE, _PRIOR_SHARE = 2000, 4, 0.25, 0.02
_CANDIDATES = 8


def all_draws(parameters: xr.Dataset) -> Hyperparameters:
    return {str(name): pooled(values) for name, values in parameters.items()}


def medians(parameters: xr.Dataset) -> Hyperparameters:
    return all_draws(parameters.median(SAMPLE).expand_dims(SAMPLE))


@dataclass(frozen=True)
class OwnSize:
    """A standard deviation that is a place's own, and the hyperparameter that is its scale."""

    family: type[SizePrior]
    scale: str
    element: int | None = None

    def prior(self, values: Hyperparameters) -> SizePrior:
        scale = values[self.scale]
        return self.given(scale if self.element is None else scale[self.element])

    def given(self, scale: np.ndarray) -> SizePrior:
        is_series = self.family is HalfCauchy and self.element is not None
        return HalfCauchy(scale, _LARGEST_SERIES_NOISE) if is_series else self.family(scale)


def own_sizes(rows: Rows, settings: Settings, values: Hyperparameters) -> dict[str, OwnSize]:
    """Those that these rows say something of, and first those that bear most on an inflation."""
    found = {}
    if settings.heavy_tailed_levels:
        found[LEVEL.name] = OwnSize(StudentScale, LEVEL.scale)
    if settings.register_noise != "none" and REGISTER in rows.series:
        found[REGISTER] = register_noise(settings)
    for state in states_named(settings.states):
        if state.sizes and rows.loading(state).any():
            found[state.name] = OwnSize(state.sizes, state.scale)
    if settings.series_noise:
        for era in sorted(set(rows.era) - {""}, reverse=True):
            found[str(era)] = OwnSize(HalfCauchy, "era_scale")
        others = rows[rows.loading(SURVEY_BIAS)]
        for row in np.argsort(others.sampling_variance, kind="stable"):
            # A census that miscounts does so in all its groups, so a wide gap between them is real.
            is_census = source_types(settings)[others.source[row]] == "Census"
            family = Exponential if is_census and settings.shared_within_parent else HalfCauchy
            found.setdefault(str(others.series[row]), OwnSize(family, "omega", others.source[row]))
    # A scale may be fixed at 0.
    return {name: own for name, own in found.items() if np.any(own.prior(values).scale)}


def register_noise(settings: Settings) -> OwnSize:
    if settings.register_noise == "exponential":
        return OwnSize(Exponential, "omega", 0)
    return OwnSize(HalfCauchy, "register_scale")


def has_omega(rows: Rows, settings: Settings) -> np.ndarray:
    """Whether a row's omega is its noise, and not that noise's scale. Parts' gaps have none."""
    is_scale = settings.series_noise & rows.loading(SURVEY_BIAS)
    is_scale |= (settings.register_noise == "exponential") & (rows.series == REGISTER)
    return rows.is_ratio & ~is_scale


@dataclass(frozen=True)
class Place:
    """A place's rows and states, under one draw of the hyperparameters or many (the last axis).

    A particle is an inflation and then the place's `sizes`. Only a place under one draw has them.
    """

    rows: Rows
    states: tuple[State, ...]
    log_norm: np.ndarray
    """The centre of the prior of the place's level."""
    sd: Mapping[str, np.ndarray]
    persistence: Mapping[str, np.ndarray]
    noise_variance: np.ndarray  # (row, draw), as are the next two
    gross_share: np.ndarray
    gross_variance: np.ndarray
    sizes: Mapping[str, SizePrior]
    """What is still unknown: the sd of a state, or the further noise of a series."""
    start: StartPrior = NO_START

    @classmethod
    def of(
        cls, rows: Rows, settings: Settings, values: Hyperparameters, log_norm: Values
    ) -> "Place":
        ones = np.ones_like(values["rho"])
        states, sd, persistence = states_named(settings.states), {}, {}
        for state in states:
            persistence[state.name] = values[state.persistence] if state.persistence else ones
            sd[state.name] = values.get(state.scale, 0 * ones)
            if state.scale_is_yearly:
                sd[state.name] = sd[state.name] / np.sqrt(1 - persistence[state.name] ** 2)
        omega = values["omega"][rows.source] * has_omega(rows, settings)[:, None]
        gross_share = gross_sd = np.zeros_like(omega)
        if settings.gross_errors:
            gross_share, gross_sd = (
                values[name][rows.kind] for name in ("gross_share", "gross_sd")
            )
        return cls(
            rows=rows,
            states=states,
            log_norm=log_norm * ones,
            sd=sd,
            persistence=persistence,
            noise_variance=rows.sampling_variance[:, None] + omega**2,
            gross_share=gross_share,
            gross_variance=gross_sd**2,
            sizes={n: own.prior(values) for n, own in own_sizes(rows, settings, values).items()},
        )

    def with_level(self, mean: Values, sd: Values) -> "Place":
        """With another normal prior of its log level. An sd of 0 fixes it."""
        ones = np.ones_like(self.log_norm)
        return replace(self, log_norm=mean * ones, sd={**self.sd, LEVEL.name: sd * ones})

    def with_sizes(self, sizes: Sizes) -> "Place":
        """With these of its sizes known."""
        known = {name: sizes[name] for name in self.sizes if name in sizes}
        noise_variance = self.noise_variance.copy()
        for name, size in known.items():
            noise_variance[self.rows.have_noise(name)] += size**2
        return replace(
            self,
            sd={name: known.get(name, sd) for name, sd in self.sd.items()},
            noise_variance=noise_variance,
            sizes={name: prior for name, prior in self.sizes.items() if name not in known},
        )

    @property
    def last_observed(self) -> float:
        return float(self.rows.periods.max()) if self.rows else -np.inf

    @property
    def is_informative(self) -> bool:
        """Whether any row is late enough to show an inflation."""
        return self.last_observed > self.start.earliest

    @property
    def inflation_length(self) -> int:
        """How many numbers an inflation has."""
        wanders = any(state.part == Part.INFLATION for state in self.states)
        return len(TRAPEZOID) + wanders * len(OWN_WANDER)

    @property
    def key(self) -> object:
        """All that its particles depend on."""
        rows = self.rows.periods, self.rows.loadings, self._filter_rows
        return rows, self.sd, self.persistence, repr(self.sizes), astuple(self.start)

    def moments(self, state: State, inflations: np.ndarray, sizes: Sizes) -> tuple[Values, Values]:
        """A state's sd and its persistence."""
        if state.part == Part.INFLATION:
            size, decay = inflations[len(TRAPEZOID) :][: len(OWN_WANDER)]
            return size, np.exp(-decay)
        return sizes.get(state.name, self.sd[state.name]), self.persistence[state.name]

    def system(self, inflations: np.ndarray, sizes: Sizes, kind: type = float) -> System:
        """For each of the `inflations`. It leaves out the states that play no part in the rows."""
        active = {}
        for state in self.states:
            sd, persistence = self.moments(state, inflations, sizes)
            if np.any(sd) and self.rows.loading(state).any():
                active[state] = sd**2, persistence
        moments: np.ndarray = np.empty((2, len(active), inflations.shape[1]), kind)
        for position, (variance, persistence) in enumerate(active.values()):
            moments[0, position], moments[1, position] = variance, persistence
        loadings = np.reshape([self.rows.loading(s) for s in active], (len(active), len(self.rows)))
        return System(
            self.rows.gaps,
            np.ascontiguousarray(loadings.T, float),
            np.array([state.part for state in active], int),
            np.array([state.moves for state in active], bool),
            *moments,
        )

    def log_likelihood(self, particles: np.ndarray) -> np.ndarray:
        """Of each particle, with the states and the gross errors integrated out."""
        inflations, sizes = np.split(particles, [self.inflation_length])
        trapezoids = inflations[: len(TRAPEZOID)].astype(np.float32, order="C")
        trapezoids[1] /= np.exp(self.log_norm)
        system = self.system(inflations, dict(zip(self.sizes, sizes, strict=True)), np.float32)
        own_noise = np.vstack([sizes**2, np.zeros(particles.shape[1])], dtype=np.float32)
        periods = np.ascontiguousarray(self.rows.periods)
        return log_likelihoods(system, periods, self._filter_rows, own_noise, trapezoids)

    def log_likelihood_ratio(self, particles: np.ndarray) -> np.ndarray:
        """Against no inflation, with the sizes integrated out of that."""
        return self.log_likelihood(particles) - special.logsumexp(self.without_inflation[1])

    @cached_property
    def _filter_rows(self) -> np.ndarray:
        rows, names = self.rows, list(self.sizes)
        at_noise = [
            [names.index(own) if own in names else len(names) for own in labels]
            for labels in (rows.series, rows.era)
        ]
        value = rows.log_srb - rows.is_ratio * self.log_norm
        errors = (self.noise_variance, self.gross_share, self.gross_variance)
        return np.column_stack([value, *errors, *np.array(at_noise, float)])

    def uninflated(self, sizes: np.ndarray) -> np.ndarray:
        """Particles with these sizes, and no inflation."""
        return np.vstack([np.tile(NO_INFLATION[: self.inflation_length], sizes.shape[1]), sizes])

    def sizes_at(self, scores: np.ndarray) -> np.ndarray:
        """The sizes (size, ...) that follow their priors if the scores are standard normal."""
        by_prior = zip(self.sizes.values(), special.ndtr(scores), strict=True)
        return np.reshape([prior.quantile(share) for prior, share in by_prior], scores.shape)

    @cached_property
    def without_inflation(self) -> tuple[np.ndarray, np.ndarray]:
        """Scores (size, particle) of the sizes, and log weights that add up to the likelihood.

        They are an importance sample: the sizes are nearly independent, so each has its own grid.
        """
        if not self.sizes:
            return np.empty((0, 1)), self.log_likelihood(self.uninflated(np.empty((0, 1))))
        rng, count = np.random.default_rng(0), _SIZE_PARTICLES
        chances, prior = self.sizes_on_grids()[1], special.softmax(-(_SCORES**2) / 2)
        for _ in range(_MOST_ROUNDS):
            proposal = (1 - _PRIOR_SHARE) * chances + _PRIOR_SHARE * prior
            strata = rng.permuted(np.tile(np.arange(count), (len(chances), 1)), axis=1)
            shares = (strata + rng.random(strata.shape)) / count
            by_size = zip(proposal.cumsum(axis=1)[:, :-1], shares, strict=True)
            cells = np.array([np.searchsorted(ends, share) for ends, share in by_size])
            scores = _SCORES[cells] + _SCORE_STEP * rng.uniform(-0.5, 0.5, cells.shape)
            density = np.take_along_axis(proposal, cells, axis=1) * np.sqrt(2 * np.pi) / _SCORE_STEP
            log_weight = -(scores**2 / 2 + np.log(density)).sum(axis=0) - np.log(count)
            log_weight += self.log_likelihood(self.uninflated(self.sizes_at(scores)))
            if effective_size(log_weight) > _ENOUGH_SHARE * count:
                break
            # Flattened, so that the grids do not collapse on a few heavy particles.
            weight = special.softmax(log_weight / 2)
            seen = np.array([np.bincount(own, weight, len(_SCORES)) for own in cells])
            chances = (chances + 2 * seen) / 3
        return scores, log_weight

    def sizes_on_grids(self) -> tuple[np.ndarray, np.ndarray]:
        """For each size, a grid and its posterior there while the others stay at likely values."""
        on_grid = self.sizes_at(np.tile(_SCORES, (len(self.sizes), 1)))
        likely = on_grid[:, np.searchsorted(_SCORES, 0.5)].copy()
        chances = np.empty_like(on_grid)
        for size in [*range(len(likely)), *range(min(len(likely) - 1, 3))]:
            tried = np.tile(likely[:, None], len(_SCORES))
            tried[size] = on_grid[size]
            log_likelihood = self.log_likelihood(self.uninflated(tried))
            chances[size] = special.softmax(log_likelihood - _SCORES**2 / 2)
            likely[size] = on_grid[size, np.searchsorted(chances[size].cumsum(), 0.5)]
        return on_grid, chances

    def draw_sizes(self, under: "Place", rng: np.random.Generator) -> Sizes:
        """If there is no inflation: one for each draw of `under`, which is this place under many.

        Each draw chooses among a few candidates, by how they suit its own scales.
        """
        count = len(under.log_norm)
        drawn = {name: prior.draw(count, rng) for name, prior in under.sizes.items()}
        if not self.sizes:
            return drawn
        scores, log_weight = self.without_inflation
        chosen = rng.choice(len(log_weight), (_CANDIDATES, count), p=special.softmax(log_weight))
        sizes = dict(zip(self.sizes, self.sizes_at(scores), strict=True))
        suits = sum(
            under.sizes[name].log_density(own[chosen]) - self.sizes[name].log_density(own)[chosen]
            for name, own in sizes.items()
        )
        best = weighted_positions(special.softmax(suits, axis=0).T, rng.random((count, 1)))[:, 0]
        return drawn | {name: own[chosen[best, np.arange(count)]] for name, own in sizes.items()}
