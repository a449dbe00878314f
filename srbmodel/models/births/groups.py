"""Stage M2 within a parent: the level and the timing that its groups share, and their inflations.

A group's particles are drawn with the shared level integrated out, and then filtered at a few
levels. Between those, a particle's log likelihood is a parabola. The log prior of its timing is
quadratic, so one matrix product weighs all particles for many shared draws.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy  # Its parts load on first use, and a national refit needs few.
import xarray as xr
from scipy import special

from srbmodel.core.inputs import Inputs
from srbmodel.inference import metropolis
from srbmodel.inference.parallel import in_threads
from srbmodel.inference.priors import (
    Prior,
    Priors,
    Truncated,
    TruncatedNormal,
    TruncatedT3,
    Uniform,
)
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.summaries import (
    MIN_EFFECTIVE_PARTICLES,
    SAMPLE,
    has_converged,
    weighted_positions,
)
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.draws import InflationDraws, PlaceInflations
from srbmodel.models.births.hierarchy import (
    Hierarchy,
    StartPrior,
    can_date_start,
    even_start_prior,
    start_priors,
)
from srbmodel.models.births.particles import (
    Independent,
    Particles,
    draw_particle_sets,
    thin_particles,
    too_few_particles,
)
from srbmodel.models.births.state_space import Hyperparameters, Place
from srbmodel.models.births.states import DEPARTURE, LEVEL, REGISTER_DRIFT
from srbmodel.models.births.wider_fit import FIXED, SPREADS

SHARED = ("level", "start", "rise", "flat", "fall", "start_spread", "phase_spread")
"""The rows of an array of shared values. `level` is in standard deviations of its prior."""
FURTHEST_LEVEL = 6.0
# The filter's logarithm is accurate up to here, which is a ratio of about 4.
HIGHEST = 3.0
TIMING = [0, 2, 3, 4]  # The rows of a particle with its start and its three phases.
_EPOCH = 2000  # Years counted from here keep their fractions in single precision.
NODES = np.arange(-FURTHEST_LEVEL, FURTHEST_LEVEL + 1)
_LEVELS = np.linspace(-FURTHEST_LEVEL, FURTHEST_LEVEL, 17)
_CELLS_AT_ONCE = 100_000  # Keeps the weights in the processor's cache.
_MORE_PARTICLES = (1, 4, 4, 8)
_ROUGH_DRAWS = 200
_WIDENING = 1.3
_MOST_STEPS = 12


@dataclass(frozen=True)
class Heights:
    """Log-normal, since the heights of groups differ tenfold."""

    median: float
    spread: float

    @property
    def _of_logs(self) -> Truncated:
        return TruncatedNormal(np.log(self.median), self.spread, upper=np.log(HIGHEST))

    def quantile(self, share: np.ndarray) -> np.ndarray:
        return np.exp(self._of_logs.quantile(share))

    def log_density(self, value: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(value, 1e-300))
        return np.where(value > 0, self._of_logs.log_density(logs) - logs, -np.inf)


@dataclass(frozen=True)
class ParentPrior:
    """`level` is the mean and sd of the log natural ratio; `timing` is the start, then the phases.

    `probability` is that of sex selection anywhere in the parent.
    """

    level: tuple[float, float]
    timing: tuple[Truncated, ...]
    spreads: tuple[Prior, Prior]
    probability: float

    def shared(self, scores: np.ndarray) -> np.ndarray:
        """SHARED values (7, draw), which follow this prior if the scores are standard normal."""
        parts: tuple[Truncated | Prior, ...] = (*self.timing, *self.spreads)
        shares = special.ndtr(scores[1:]).clip(1e-9, 1 - 1e-9)
        values = [part.quantile(share) for part, share in zip(parts, shares, strict=True)]
        return np.array([scores[0].clip(-FURTHEST_LEVEL, FURTHEST_LEVEL), *values])

    def log_baseline(self, level: np.ndarray) -> np.ndarray:
        return self.level[0] + self.level[1] * level


@dataclass(frozen=True)
class GroupPrior:
    """`probability` holds if the parent has sex selection. `delay` is the years by which its own
    fertility lets the group's start be expected after the parent's.
    """

    probability: float
    heights: Heights
    wander: tuple[Truncated, ...]
    start: StartPrior
    delay: float

    def start_given(self, shared: np.ndarray, upper: float = np.inf) -> Truncated:
        bounds = self.start.earliest, min(upper, self.start.latest)
        return TruncatedNormal(shared[1] + self.delay, shared[5], *bounds)

    def phases_given(self, shared: np.ndarray) -> Truncated:
        return TruncatedNormal(shared[2:5], shared[6], 0)


def level_prior(
    group: str, inputs: Inputs, config: BirthsConfig, typical: Hyperparameters
) -> tuple[float, float]:
    """The mean and sd of the log level that this group shares with the others of its parent."""
    if config.natural is not None:
        return float(np.log(config.natural)), 0.0
    stated = config.priors.get("baseline")
    if stated and (centre := stated.value or stated.mean):
        mean, sd = np.log(centre), (stated.sd or 0) / centre
    else:
        known = inputs.covariates.sel(place=group)
        mean, sd = float(known["log_baseline_mean"]), float(known["log_baseline_sd"])
    shared = (typical["sigma_eps"] ** 2 / (1 - typical["rho"] ** 2)).item()
    return float(mean), float(np.sqrt(sd**2 + shared))


def with_shared_drift(places: Mapping[str, Place]) -> dict[str, Place]:
    """The groups cannot tell their level from what their register adds to all of them.

    But that drift shows in each of them, so it is no larger than the steadiest one's departure.
    """

    def variance(place: Place) -> float:
        scores, log_weight = place.without_inflation
        size = place.sizes_at(scores)[list(place.sizes).index(DEPARTURE.name)]
        return float(special.softmax(log_weight) @ size**2)

    drifting = [
        place
        for place in places.values()
        if DEPARTURE.name in place.sizes and place.rows.loading(REGISTER_DRIFT).any()
    ]
    if not drifting:
        return dict(places)
    usual = 2 * np.square(drifting[0].sizes[DEPARTURE.name].scale).item()
    shared = min(usual, *in_threads(variance, drifting))
    return {
        name: place.with_level(place.log_norm, np.sqrt(place.sd[LEVEL.name] ** 2 + shared))
        for name, place in places.items()
    }


def priors_within(
    places: Mapping[str, Place],
    inputs: Inputs,
    config: BirthsConfig,
    *,
    priors: Priors,
    world: xr.Dataset,
) -> tuple[ParentPrior, dict[str, "Group"]]:
    """Of one parent and of its groups, at the medians of the `world`'s hyperparameters."""
    # The world's heights play no part.
    unused = dict.fromkeys(("height_mean", "height_sd"), world["rho"])
    hierarchy = Hierarchy.given(world.assign(unused), config)
    at_risk = inputs.places.loc[list(places), "at_risk"]
    unlisted = config.inflation.unlisted_probability
    starts, start = _starts(inputs.covariates.sel(place=list(places)), at_risk, hierarchy, config)
    means, sds = hierarchy.shape_mean[1:], hierarchy.shape_sd[1:]
    spreads = np.hypot(np.median(sds, axis=1), means.std(axis=1))
    phases = zip(np.median(means, axis=1), spreads, strict=True)
    first, second = (priors.by_name[name] for name in SPREADS)
    any_group = next(iter(places.values()))
    parent = ParentPrior(
        (any_group.log_norm.item(), any_group.sd[LEVEL.name].item()),
        (start, *(TruncatedT3(*pair, 0) for pair in phases)),
        (first, second),
        float(hierarchy.probability.mean()) if at_risk.any() else unlisted,
    )

    chance, *heights = (float(priors.by_name[name].quantile(0.5)) for name in FIXED)
    wander = tuple(TruncatedNormal(0, np.median(scale), 0) for scale in hierarchy.wander)

    def group(name: str) -> Group:
        probability = chance if at_risk[name] or not at_risk.any() else unlisted
        delay = float(starts[name].centre - start.centre)
        prior = GroupPrior(probability, Heights(*heights), wander, starts[name], delay)
        return Group.of(replace(places[name], start=starts[name]), prior)

    return parent, dict(zip(places, in_threads(group, list(places)), strict=True))


def _starts(
    covariates: xr.Dataset, at_risk: pd.Series, world: Hierarchy, config: BirthsConfig
) -> tuple[dict[str, StartPrior], Truncated]:
    """Each group's prior on its own, and the parent's. Without fertility, any year will do."""
    names, family = list(at_risk.index), world.start_family
    is_dated = can_date_start(covariates).all()
    if at_risk.any() and (is_dated or config.inflation.start_centre is not None):
        starts = start_priors(covariates, names, config)
    else:
        starts, family = dict.fromkeys(names, even_start_prior(config)), Uniform
    centre = float(np.mean([start.centre for start in starts.values()]))
    earliest = min(start.earliest for start in starts.values())
    parent = family(centre, float(np.median(world.start_sd)), earliest, starts[names[0]].latest)
    # A late start is no start yet, so the groups need no last year of their own.
    return {name: replace(start, latest=np.inf) for name, start in starts.items()}, parent


@dataclass(frozen=True)
class GroupParticles:
    """`at_nodes` (node, particle) is each one's log weight at a few levels, but for its timing."""

    drawn: Particles
    log_chance: np.ndarray
    """Under the interim prior."""
    at_nodes: np.ndarray

    @cached_property
    def curvatures(self) -> np.ndarray:
        """Between each two nodes, the milder of those at its ends.

        The stronger would overshoot where gross errors break the curve. So would the only
        one that is known beside an outermost node, and there the curve is straight.
        """
        at_nodes = np.pad(np.diff(self.at_nodes, 2, axis=0) / 2, ((1, 1), (0, 0)))
        return np.maximum(at_nodes[:-1], at_nodes[1:]).clip(max=0)


@dataclass(frozen=True)
class Group:
    """`plain` is the log likelihood of each level if there is no inflation."""

    place: Place
    prior: GroupPrior
    plain: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of(cls, place: Place, prior: GroupPrior) -> "Group":
        plain = [special.logsumexp(_at_level(place, at).without_inflation[1]) for at in _LEVELS]
        return cls(place, prior, scipy.interpolate.CubicSpline(_LEVELS, plain))

    def interim_prior(self, shared: np.ndarray, *, is_learnt: bool = False) -> Independent:
        """About what these draws of the shared values expect of the group.

        Once those are learnt, a heavy tail would only carry the particles past the posterior.
        """
        prior, (low, centre, high) = self.prior, np.quantile(shared, [0.16, 0.5, 0.84], axis=1)
        scale = np.hypot((high - low)[1:5] / 2, (centre if is_learnt else high)[[5, 6, 6, 6]])
        bounds = prior.start.earliest, min(self.place.last_observed, prior.start.latest)
        start: Truncated = TruncatedNormal(centre[1] + prior.delay, scale[0], *bounds)
        if not is_learnt:
            start = TruncatedT3(np.clip(start.centre, *bounds), scale[0], *bounds)
        phases = [TruncatedNormal(*pair, 0) for pair in zip(centre[2:5], scale[1:], strict=True)]
        return Independent((start, prior.heights, *phases, *prior.wander))

    def at_level_of(self, shared: np.ndarray) -> Place:
        """With the level that these shared draws show. On its own, a group may want another."""
        mean, sd = self.place.log_norm, self.place.sd[LEVEL.name]
        return self.place.with_level(mean + sd * shared[0].mean(), sd * shared[0].std())

    def at_nodes(self, drawn: Particles, interim: Independent, under: Place) -> GroupParticles:
        values = np.vstack([drawn.trapezoids, drawn.sizes])
        by_level = np.array([_at_level(self.place, at).log_likelihood(values) for at in NODES])
        # Only the timing's prior depends on shared values, so the others go into the weight.
        log_priors = interim.log_density(drawn.trapezoids)
        log_weight = drawn.log_weight + np.delete(log_priors, TIMING, axis=0).sum(axis=0)
        log_weight -= under.log_likelihood_ratio(values)
        log_chance = drawn.log_weight + log_priors.sum(axis=0)
        return GroupParticles(drawn, log_chance, by_level + log_weight)

    def log_likelihoods(self, shared: np.ndarray, log_begun: np.ndarray) -> np.ndarray:
        """If the parent has sex selection: of no inflation by the last row, and of one."""
        prior = self.prior
        in_time = prior.start_given(shared, self.place.last_observed).log_mass()
        chance = prior.probability * np.exp(in_time - prior.start_given(shared).log_mass())
        without = np.log1p(-chance) + self.plain(shared[0])
        return np.array([without, np.log(prior.probability) + log_begun])

    def weigh(
        self, particles: GroupParticles, shared: np.ndarray, rng: np.random.Generator | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each shared draw, the log likelihood of an inflation that has begun. With `rng`,
        also one particle's position, and the effective number of particles.
        """
        coefficients, constant = self._coefficients(shared)
        coefficients = np.hstack([coefficients, between_nodes(shared[0])]).astype(np.float32)
        start, *phases = particles.drawn.trapezoids[TIMING]
        start, offset = start - _EPOCH, particles.at_nodes.max()
        squares = [start**2, np.square(phases).sum(axis=0)]
        by_level = [*particles.at_nodes - offset, *particles.curvatures]
        terms = np.array([start, *phases, *squares, *by_level], np.float32)
        log_total, effective = np.empty((2, len(constant)))
        chosen, step = np.zeros(len(constant), int), max(_CELLS_AT_ONCE // len(start), 1)
        for first in range(0, len(constant), step):
            some = slice(first, first + step)
            weight = coefficients[some] @ terms
            largest = weight.max(axis=1, keepdims=True)
            weight -= largest
            # Weights too small to matter would slow single precision down a hundredfold.
            np.exp(np.maximum(weight, -40, out=weight), out=weight)
            total = weight.sum(axis=1).astype(float)
            log_total[some] = largest[:, 0] + np.log(total)
            if rng is not None:
                chosen[some] = weighted_positions(weight, rng.random((len(weight), 1)))[:, 0]
                effective[some] = total**2 / np.einsum("ij,ij->i", weight, weight)
        return log_total + offset + constant, chosen, effective

    def _coefficients(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the log prior of a particle's timing: for its terms, and a constant."""
        start, phases = self.prior.start_given(shared), self.prior.phases_given(shared)
        centres = np.array([start.centre - _EPOCH, *shared[2:5]])
        spreads = shared[[5, 6, 6, 6]]
        constant = -((centres / spreads) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * spreads)).sum(0)
        constant -= start.log_mass() + phases.log_mass().sum(axis=0)
        columns = [*centres / spreads**2, *-(shared[5:] ** -2) / 2]
        return np.column_stack(columns), constant


def _at_level(place: Place, level: float) -> Place:
    return place.with_level(place.log_norm + level * place.sd[LEVEL.name], 0.0)


def between_nodes(level: np.ndarray) -> np.ndarray:
    """For each level, the weights of the values at the nodes, and then of the curvatures."""
    lines = [np.interp(level, NODES, one) for one in np.eye(len(NODES))]
    bows = (level - NODES[:-1, None]) * (level - NODES[1:, None])
    return np.column_stack([*lines, *bows.clip(max=0)])


def _pooled(sets: list[GroupParticles], count: int, rng: np.random.Generator) -> GroupParticles:
    """`count` particles that stand for those of all chains."""
    log_chance = np.hstack([own.log_chance for own in sets])
    trapezoids = np.hstack([own.drawn.trapezoids for own in sets])
    at_nodes = np.hstack([own.at_nodes for own in sets]) - np.log(len(sets))
    every = Particles(trapezoids, at_nodes, np.zeros(len(log_chance)))
    kept = thin_particles(every, count, special.softmax(log_chance), rng, by=TIMING)
    return GroupParticles(kept, np.zeros(count), kept.sizes + kept.log_weight)


@dataclass(frozen=True)
class ParentDraws:
    """`shared` is (SHARED, chain, draw). The inflations belong to the draws that were kept."""

    shared: np.ndarray
    log_level: np.ndarray
    inflations: dict[str, PlaceInflations]
    problems: list[str]


class ParentFit:
    """A group whose rows are too early to show an inflation still tells the natural level."""

    def __init__(
        self, name: str, prior: ParentPrior, groups: Mapping[str, Group], sampler: Sampler
    ) -> None:
        self.name, self.prior, self.groups, self.sampler = name, prior, groups, sampler
        self._sets: dict[str, list[GroupParticles]] = {}
        self._pooled: dict[str, GroupParticles] = {}

    def run(self, config: BirthsConfig, kept: np.ndarray) -> ParentDraws:
        """With the config's particles for each group and chain, or more for one that needs them."""
        rng, count = self.sampler.rng("shared", self.name), config.inflation.particles
        scores = rng.standard_normal((len(SHARED), 10 * _ROUGH_DRAWS))
        aimed_at = self.prior.shared(scores)
        wanted = [name for name, group in self.groups.items() if group.place.is_informative]
        # The particles of a first pass know nothing of the other groups, and some may miss.
        for turn, factor in enumerate((1, *_MORE_PARTICLES)):
            if wanted:
                self._draw_particles(f"particles_{turn + 1}", wanted, aimed_at, factor * count)
            with self.sampler.timed("shared"):
                proposal = metropolis.find_posterior(self._log_likelihood, len(SHARED), rng)
                rough = self._chains(proposal, (1, _ROUGH_DRAWS), 1, rng)[:, 0]
                enough = 2 * MIN_EFFECTIVE_PARTICLES
                wanted = [name for name in self._sets if self._effective(name, rough) < enough]
            if not wanted:
                break
            # A few lucky particles can make the posterior look narrow, so aim wider.
            spread = _WIDENING * np.linalg.cholesky(proposal.covariance)
            aimed_at = self.prior.shared(proposal.centre[:, None] + spread @ scores)
        with self.sampler.timed("shared"):
            shared = self._converged_chains(proposal, rng)
            inflations = self._draw_inflations(shared[:, :, kept], config, rng)
        problems = [
            problem
            for name, own in inflations.items()
            if own.effective_particles is not None
            for problem in too_few_particles(name, own.effective_particles)
        ]
        return ParentDraws(shared, self.prior.log_baseline(shared[0]), inflations, problems)

    def _draw_particles(self, stage: str, names: list[str], shared: np.ndarray, count: int) -> None:
        sampler, groups = self.sampler, self.groups
        interims = {n: groups[n].interim_prior(shared, is_learnt=n in self._sets) for n in names}
        places = {name: groups[name].at_level_of(shared) for name in names}
        sets = draw_particle_sets(stage, places, interims, count, sampler)

        def at_nodes(name: str) -> None:
            own = [
                groups[name].at_nodes(drawn, interims[name], places[name]) for drawn in sets[name]
            ]
            self._sets[name], self._pooled[name] = (
                own,
                _pooled(own, count, sampler.rng(stage, name)),
            )

        with sampler.timed(stage):
            in_threads(at_nodes, names)
        self._sets = {name: self._sets[name] for name in groups if name in self._sets}

    def _log_likelihood(self, scores: np.ndarray) -> np.ndarray:
        shared = self.prior.shared(scores)

        def log_begun(name: str) -> np.ndarray:
            return self.groups[name].weigh(self._pooled[name], shared)[0]

        names = list(self._sets)
        begun = dict(zip(names, in_threads(log_begun, names), strict=True))
        return np.logaddexp(*self._weigh_parent(shared, begun)[0])

    def _weigh_parent(
        self, shared: np.ndarray, log_begun: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The log weights of no sex selection and of some, and each group's chance if some."""
        chance, level = self.prior.probability, shared[0]
        none, some = np.log1p(-chance) + 0 * level, np.log(chance) + 0 * level
        chances = {}
        for name, group in self.groups.items():
            none += group.plain(level)
            if name not in log_begun:
                some += group.plain(level)
                continue
            without, begun = group.log_likelihoods(shared, log_begun[name])
            some += np.logaddexp(without, begun)
            chances[name] = special.expit(begun - without)
        return np.array([none, some]), chances

    def _chains(
        self,
        proposal: metropolis.Proposal,
        shape: tuple[int, int],
        steps: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        scores = metropolis.draw_chains(self._log_likelihood, proposal, shape, steps, rng)
        return self.prior.shared(scores)

    def _converged_chains(
        self, proposal: metropolis.Proposal, rng: np.random.Generator
    ) -> np.ndarray:
        sampler = self.sampler
        steps = min(int(np.ceil(2 / proposal.efficiency)), _MOST_STEPS)
        for extension in range(sampler.extensions + 1):
            shape = sampler.chains, sampler.draws
            shared = self._chains(proposal, shape, steps * 2**extension, rng)
            if extension == sampler.extensions or has_converged(shared.transpose(1, 2, 0)):
                break
        return shared

    def _effective(self, name: str, shared: np.ndarray) -> float:
        rng, group = self.sampler.rng("effective"), self.groups[name]
        return float(np.median([group.weigh(own, shared, rng)[2] for own in self._sets[name]]))

    def _draw_inflations(
        self, shared: np.ndarray, config: BirthsConfig, rng: np.random.Generator
    ) -> dict[str, PlaceInflations]:
        """Each chain picks from particles of its own, so that R-hat sees their error."""
        log_begun, picked, effective = {}, {}, {}
        for name, sets in self._sets.items():
            group = self.groups[name]
            picks = [group.weigh(own, shared[:, chain], rng) for chain, own in enumerate(sets)]
            log_totals, chosen, sizes = zip(*picks, strict=True)
            log_begun[name], effective[name] = np.hstack(log_totals), float(np.median(sizes))
            picked[name] = [own.drawn[at] for own, at in zip(sets, chosen, strict=True)]
        (none, some), chances = self._weigh_parent(shared.reshape(len(SHARED), -1), log_begun)
        anywhere = special.expit(some - none)
        count = len(anywhere)
        is_anywhere = rng.random(count) < anywhere

        unknown = np.full(
            (self.groups[next(iter(self.groups))].place.inflation_length, count), np.nan
        )
        unassessed = InflationDraws(unknown, unknown[0], np.zeros(count, bool))
        found = dict.fromkeys(self.groups, PlaceInflations(unassessed, (), False, False))
        for name, chance in chances.items():
            sizes_drawn = np.hstack([own.sizes for own in picked[name]])
            drawn = InflationDraws(
                np.hstack([own.trapezoids for own in picked[name]]),
                anywhere * chance,
                is_anywhere & (rng.random(count) < chance),
                dict(zip(self.groups[name].place.sizes, sizes_drawn, strict=True)),
            )
            is_named = drawn.inflated.mean() >= config.inflation.strong_evidence
            found[name] = PlaceInflations(drawn, (), is_named, True, effective[name])
        return found


def shared_parameters(
    fits: Mapping[str, ParentDraws], places: pd.DataFrame, like: xr.Dataset
) -> xr.Dataset:
    """`baseline` goes by region, as in the other variants. No region holds two parents."""
    regions = places.drop_duplicates("region")
    baseline = np.exp([fits[parent].log_level for parent in regions["parent"]])
    shared = np.stack([fit.shared for fit in fits.values()], axis=1)
    names = [name if name in SPREADS else f"shared_{name}" for name in SHARED]
    variables = {name: (("parent", *SAMPLE), own) for name, own in zip(names, shared, strict=True)}
    labels = {"region": regions["region"].tolist(), "parent": list(fits)}
    parameters = xr.Dataset(
        {"baseline": (("region", *SAMPLE), baseline), **variables},
        labels | {name: like[name] for name in SAMPLE},
    )
    return parameters.drop_vars("shared_level").transpose(*SAMPLE, ...)
