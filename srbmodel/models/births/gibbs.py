"""The posterior of baseline.stan, by Metropolis steps within a Gibbs sampler.

Hundreds of sizes hang on a few scales there, and NUTS needs some 100,000 gradients to cross that.
But given the hyperparameters the places are independent, so one pass of the filter tries a new size
in every place at once, and it takes a whole BLOCK of chains for little more than the cost of one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from srbmodel.inference.engine import STATISTICS, Arrays
from srbmodel.inference.lanes import BLOCK
from srbmodel.inference.parallel import run_with_progress
from srbmodel.inference.priors import Priors
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.summaries import has_converged
from srbmodel.models.births.filter import Uninflated, uninflated_log_likelihoods
from srbmodel.models.births.state_space import OwnSize
from srbmodel.models.births.states import SizePrior

# These move together, because the rows tell them apart poorly. The others move alone.
_TOGETHER = (
    ("rho", "sigma_eps"),
    ("drift_scale", "drift_rho"),
    ("register_scale", "era_scale"),
    ("children_scale", "children_rho"),
    ("gross_share[VR]", "gross_sd[VR]"),
    ("gross_share[not VR]", "gross_sd[not VR]"),
)
_SIZE_ROUNDS = 4  # A place with more sizes tries several at once.
# Where noise, a drift or gross errors could each explain the same rows, sizes change rarely.
_SLOW_SHARE_OF_ROWS, _SLOW_TRIES, _SLOW_ROUNDS = 0.06, 4, 3
_KNOTS = special.ndtr(np.linspace(-3, 3, 13))
_BIN_CHANCES = np.diff(_KNOTS) ** 0.6 / (np.diff(_KNOTS) ** 0.6).sum()  # Kind to rare modes.
_FROM_PRIOR = 0.3
_SNAPSHOTS, _HISTORY_BYTES = 40, 2e8  # Of earlier sweeps: those that tune, and those kept.
_TAILS = 6  # Degrees of freedom of the Student t that a step keeps as it is.
_ACCEPTANCE, _WIDEST_ANGLE = 0.4, 0.6 * np.pi
_MOSTLY_WHOLE = 1.7  # A step's share of its angle is drawn up to this, and cut off at 1.
_TUNE_EVERY = 10
_LEAST_TRIES, _MOST_TRIES = 0.5, 2.0
_SCORES = np.linspace(-5, 5, 1001)
_SIZES_TRIED = np.geomspace(1e-5, 0.5, BLOCK)


def sample(
    stage: str,
    data: Mapping[str, Any],
    sizes: Mapping[tuple[str, str], OwnSize],
    *,
    priors: Priors,
    guess: np.ndarray,
    sampler: Sampler,
) -> np.ndarray:
    """Draws (chain, draw, element) of the free hyperparameters, from the data of baseline.stan.

    Each stored chain is several of ours, end to end. They run on until they have converged.
    """
    wanted = sampler.chains * sampler.draws
    length = -(-wanted // BLOCK)
    rounds = 2 ** (sampler.extensions + 2) if sampler.may_run_on else 1

    def run(_: None, advance: Callable[[int], None]) -> Arrays:
        chains = Chains(data, sizes, priors, guess, sampler.rng(stage))
        chains.warm_up(sampler.warmup, advance)
        drawn = []
        for stride in range(1, rounds + 1):
            for _sweep in range(length):
                chains.sweep()
                drawn.append(np.vstack([chains.values[: len(guess)], chains.log_density()]))
                advance(stride == 1)
            kept = np.vstack(list(np.transpose(drawn[stride - 1 :: stride], (2, 0, 1))))[:wanted]
            kept = kept.reshape(sampler.chains, sampler.draws, -1)
            if stride == rounds or has_converged(kept[..., :-1]):
                break
            chains.favour_stragglers()
        return {"free": kept[..., :-1], "lp__": kept[..., -1]}

    def compute() -> Arrays:
        total = sampler.warmup + length
        return run_with_progress(f"Sampling stage {stage}", run, [None], total, 1)[0]

    fit = sampler.remember(stage, (data, sampler.warmup, sampler.draws, rounds), compute)
    # These chains have no momentum, and take no steps of Hamiltonian dynamics.
    statistics = dict.fromkeys(STATISTICS, np.zeros_like(fit["lp__"]))
    sampler.fits[stage] = statistics | {"lp__": fit["lp__"], "energy__": -fit["lp__"]}
    return fit["free"]


@dataclass
class _Step:
    """Of some hyperparameters, with the sizes whose scale is among them and the places they reach.

    It turns their scores by an `angle` round a Student t that is fitted to the posterior. A right
    angle proposes an independent draw, and a small one a random walk.
    """

    elements: np.ndarray
    families: list["_Family"]
    places: np.ndarray
    carries_sizes: bool = True
    angle: float = 0.5
    tries: float = 1.0
    """In each sweep, on average."""
    centre: np.ndarray = field(init=False)
    root: np.ndarray = field(init=False)

    def fit_to(self, scores: np.ndarray) -> None:
        own = scores[self.elements]
        self.centre = own.mean(axis=1, keepdims=True)
        self.root = np.linalg.cholesky(np.atleast_2d(np.cov(own)) + 1e-10 * np.eye(len(own)))

    def propose(
        self, scores: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """New scores, and the log ratio of their priors over that of the proposal's densities."""
        old, degrees = np.linalg.solve(self.root, scores - self.centre), _TAILS + len(scores)
        distance = _TAILS + (old**2).sum(axis=0)
        noise = np.sqrt(distance / rng.chisquare(degrees, BLOCK)) * rng.standard_normal(old.shape)
        # Without short steps, a chain in a mode that the t has missed would wait long for any move.
        angle = self.angle * rng.uniform(0.1, _MOSTLY_WHOLE, BLOCK).clip(max=1)
        new = np.cos(angle) * old + np.sin(angle) * noise
        proposed = self.centre + self.root @ new
        gain = degrees * np.log((_TAILS + (new**2).sum(axis=0)) / distance)
        return proposed, (gain + (scores**2 - proposed**2).sum(axis=0)) / 2


@dataclass
class _Family:
    """The sizes that share a scale. `noticed` is the least of each that its rows tell from none."""

    prior: Callable[[np.ndarray], SizePrior]
    at_scale: int
    at: np.ndarray
    at_persistence: int
    gap: float
    """The usual years between two rows that have these errors."""
    noticed: np.ndarray = field(init=False)

    def stretch(self, values: np.ndarray) -> np.ndarray:
        """Rows mostly show how an error changes, so one that lasts longer can be larger."""
        return (1 - values[self.at_persistence] ** (2 * self.gap)) ** -0.4

    def carry(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Move the sizes in `new` along with its scale, and give the log of that map's derivative.

        A size that goes unnoticed moves in proportion, and one that the rows know hardly at all.
        Either rule alone would pin the scale down.
        """
        stretched = self.stretch(new) / self.stretch(old)
        unit, change = self.noticed * self.stretch(old), new[self.at_scale] / old[self.at_scale]
        before = (old[self.at] / unit) ** 2
        log_slope = np.log(-np.expm1(-before))
        shifted = before + log_slope + 2 * np.log(change / stretched)
        after = np.logaddexp(0, shifted)
        new[self.at] = unit * stretched * np.sqrt(after)
        gain = shifted - after - log_slope + np.log(before / after) / 2 + np.log(stretched)
        return gain.sum(axis=0)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self.prior(values[self.at_scale]).log_density(values[self.at]).sum(axis=0)


@dataclass
class _SizeStep:
    """Of some sizes. Each tries a draw from its prior, or from a histogram of its earlier draws."""

    at: np.ndarray
    places: np.ndarray
    families: list[tuple[_Family, np.ndarray]]
    """With the positions of their sizes among these."""
    knots: np.ndarray
    """(size, knot): the edges of the histograms' bins, on the log scale."""

    def propose(
        self, values: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """New sizes, and the log ratio of their priors over that of the proposal's densities."""
        old, widths = values[self.at], np.diff(self.knots)
        log_heights = np.log(_BIN_CHANCES / widths)
        bins = np.searchsorted(_BIN_CHANCES.cumsum()[:-1], rng.random(old.shape))
        log_old, sizes = np.log(old), np.arange(len(old))[:, None]
        old_bins = (self.knots.T[1:-1, :, None] < log_old).sum(axis=0)
        log_new = self.knots[sizes, bins] + widths[sizes, bins] * rng.random(old.shape)
        gain = log_new - log_old + log_heights[sizes, old_bins] - log_heights[sizes, bins]
        new = np.exp(log_new)
        from_prior = rng.random(old.shape) < _FROM_PRIOR
        for family, own in self.families:
            prior = family.prior(values[family.at_scale])
            gain[own] += prior.log_density(new[own]) - prior.log_density(old[own])
            new[own] = np.where(from_prior[own], prior.draw((len(own), BLOCK), rng), new[own])
        # The histogram could not lead back from beyond its ends. Such a size stays as it is.
        is_beyond = (log_old < self.knots[:, :1]) | (log_old > self.knots[:, -1:])
        stays = ~from_prior & (is_beyond | np.isinf(gain))
        return np.where(stays, old, new), np.where(stays | from_prior, 0, gain)


class Chains:
    """`values` (value, chain) are those of baseline.stan: the hyperparameters, the sizes, and 0."""

    def __init__(
        self,
        data: Mapping[str, Any],
        sizes: Mapping[tuple[str, str], OwnSize],
        priors: Priors,
        guess: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.rng, self.world = rng, _end_to_end(data)
        free = {name: prior for name, prior in priors.by_name.items() if prior.value is None}
        self.priors, self.first_size = list(free.values()), len(priors.by_name)
        by_prior = zip(self.priors, guess, strict=True)
        scores = [np.interp(value, prior.at_score(_SCORES), _SCORES) for prior, value in by_prior]
        self.scores = np.array(scores)[:, None] + 0.3 * rng.standard_normal((len(free), BLOCK))
        self.values = np.zeros((self.first_size + len(sizes) + 1, BLOCK))
        self.values[: len(free)] = self._at_scores(np.arange(len(free)), self.scores)
        self.values[len(free) : self.first_size] = data["fixed_value"][:, None]

        self.families, keys, years = [], list(sizes), self.world.gaps.cumsum()
        for at_scale, own in _positions(data["at_size_scale"] - 1).items():
            at, at_persistence, gap = self.first_size + own, -1, 1.0
            for state in np.flatnonzero(np.isin(self.world.at_state_sd, at).any(axis=0)):
                at_persistence = self.world.at_persistence[state]
                gaps = np.diff(years[self.world.loadings[:, state] > 0], prepend=-1)
                gap = max(float(np.median(gaps)), 1.0)
            prior = sizes[keys[own[0]]].given
            self.families.append(_Family(prior, at_scale, at, at_persistence, gap))
        for family in self.families:
            at_start = family.prior(self.values[family.at_scale])
            self.values[family.at] = at_start.draw((len(family.at), BLOCK), rng)
        self.history = [self._snapshot()]
        reaches = _reaches(self.world, len(self.values))
        self.size_place = reaches[self.first_size : -1].argmax(axis=1)
        self.size_rank = pd.Series(self.size_place).groupby(self.size_place).cumcount().to_numpy()
        self.size_steps: list[tuple[_SizeStep, int]] = []

        together = {name: names for names in _TOGETHER for name in names}
        self.steps = []
        for elements in _positions([str(together.get(name, name)) for name in free]).values():
            families = [
                family
                for family in self.families
                if {family.at_scale, family.at_persistence} & {*elements}
            ]
            moved = np.concatenate([elements, *(family.at for family in families)])
            self.steps.append(_Step(elements, families, np.flatnonzero(reaches[moved].any(axis=0))))
            if families and not reaches[elements].any():  # Then this step needs no filter.
                self.steps.append(_Step(elements, families, np.empty(0, int), carries_sizes=False))
        every = np.arange(reaches.shape[1])
        self.log_likelihood = self._log_likelihoods(every, self.values)

    def warm_up(self, sweeps: int, advance: Callable[[int], None]) -> None:
        """Tune the steps to all chains, in the last third of the sweeps so far."""
        for done in range(max(sweeps, 1)):
            if done % _TUNE_EVERY == 0:
                del self.history[: -(done // 3 + 1)]
                self._find_noticed()
                self.favour_stragglers()
            self._move_sizes()
            for step in self.steps:
                change = np.exp((self._move(step) - _ACCEPTANCE) * (1 - done / max(sweeps, 1)))
                step.angle = min(step.angle * change, _WIDEST_ANGLE)
                step.tries = 1
            self.history.append(self._snapshot())
            advance(1)
        self.favour_stragglers()

    def favour_stragglers(self) -> None:
        """What mixes most slowly decides when the chains have converged, so it gets most tries."""
        drawn = np.array(self.history[:: -(-len(self.history) // _SNAPSHOTS)])
        apart = drawn.mean(axis=0).var(axis=1) / (drawn.var(axis=(0, 2)) + 1e-12)
        apart, sizes_apart = np.split(apart, [len(self.scores)])
        # Each try shortens a stay, so this is how slow a step would be with one.
        slowness = np.array([apart[step.elements].max() * step.tries**0.5 for step in self.steps])
        for step, share in zip(self.steps, slowness / slowness.max(), strict=True):
            step.tries = max(_MOST_TRIES * share, _LEAST_TRIES)
            step.fit_to(np.hstack(list(drawn)).astype(float))
        if not len(sizes_apart):
            return
        knots = np.quantile(np.hstack(list(drawn[:, len(apart) :])), _KNOTS, axis=1).T
        knots += 0.01 * np.linspace(-1, 1, len(_KNOTS))
        slowest = pd.unique(self.size_place[np.argsort(-sizes_apart)])
        rows = np.diff(self.world.ends)[slowest].cumsum()
        slowest = slowest[: 1 + np.searchsorted(rows, _SLOW_SHARE_OF_ROWS * rows[-1])]

        def step_of(chosen: np.ndarray) -> _SizeStep:
            at = self.first_size + np.flatnonzero(chosen)
            families = [
                (family, np.flatnonzero(np.isin(at, family.at))) for family in self.families
            ]
            return _SizeStep(
                at, self.size_place[chosen], [own for own in families if len(own[1])], knots[chosen]
            )

        is_slow = np.isin(self.size_place, slowest) & (sizes_apart >= np.median(sizes_apart))
        self.size_steps = [(step_of(sizes_apart >= 0), _SIZE_ROUNDS)]
        self.size_steps += [(step_of(is_slow), _SLOW_ROUNDS)] * _SLOW_TRIES

    def sweep(self) -> None:
        self._move_sizes()
        for step in self.steps:
            for _ in range(int(step.tries + self.rng.random())):
                self._move(step)
        self.history.append(self._snapshot())
        if len(self.history) * self.history[0].nbytes > _HISTORY_BYTES:
            del self.history[::2]

    def _snapshot(self) -> np.ndarray:
        """The scores, and the logarithms of the sizes."""
        return np.vstack([self.scores, np.log(self.values[self.first_size : -1])], dtype=np.float32)

    def log_density(self) -> np.ndarray:
        """Of each chain's scores and sizes, up to a constant."""
        of_sizes = sum(family.log_density(self.values) for family in self.families)
        return self.log_likelihood.sum(axis=0) - np.square(self.scores).sum(axis=0) / 2 + of_sizes

    def _log_likelihoods(self, places: np.ndarray, values: np.ndarray) -> np.ndarray:
        found = uninflated_log_likelihoods(
            self.world, places, values.astype(np.float32, copy=False)
        )
        return found.astype(float)

    def _move(self, step: _Step) -> float:
        """Gives the share of chains that accept."""
        scores, gain = step.propose(self.scores[step.elements], self.rng)
        values = self.values.copy()
        values[step.elements] = self._at_scores(step.elements, scores)
        for family in step.families:
            if step.carries_sizes:
                gain += family.carry(self.values, values)
            gain += family.log_density(values) - family.log_density(self.values)
        found = self._log_likelihoods(step.places, values)
        gain += (found - self.log_likelihood[step.places]).sum(axis=0)
        accepted = gain > -self.rng.standard_exponential(BLOCK)
        np.copyto(self.values, values, where=accepted)
        self.scores[step.elements] = np.where(accepted, scores, self.scores[step.elements])
        self.log_likelihood[step.places] = np.where(
            accepted, found, self.log_likelihood[step.places]
        )
        return float(accepted.mean())

    def _move_sizes(self) -> None:
        for step, rounds in self.size_steps:
            proposed, gains = step.propose(self.values, self.rng)
            turns = self.rng.integers(rounds, size=len(proposed))
            for own in _positions(turns).values():
                places, of_size = np.unique(step.places[own], return_inverse=True)
                at, values = step.at[own], self.values.astype(np.float32)
                values[at] = proposed[own]
                found, old = self._log_likelihoods(places, values), self.log_likelihood[places]
                gain = found - old
                np.add.at(gain, of_size, gains[own])
                accepted = gain > -self.rng.standard_exponential(found.shape)
                self.log_likelihood[places] = np.where(accepted, found, old)
                self.values[at] = np.where(accepted[of_size], proposed[own], self.values[at])

    def _find_noticed(self) -> None:
        """The least of each size that changes its place's log likelihood by 1."""
        typical = np.tile(np.median(self.values, axis=1, keepdims=True), BLOCK)
        noticed = np.empty((len(typical), 1))
        for own in _positions(self.size_rank).values():
            values = typical.copy()
            values[self.first_size + own] = _SIZES_TRIED
            found = self._log_likelihoods(self.size_place[own], values)
            differs = np.abs(found - found[:, :1]) > 1
            differs[:, -1] = True
            noticed[self.first_size + own, 0] = _SIZES_TRIED[differs.argmax(axis=1)]
        for family in self.families:
            family.noticed = noticed[family.at] / family.stretch(typical[:, 0])

    def _at_scores(self, elements: np.ndarray, scores: np.ndarray) -> np.ndarray:
        by_element = zip(elements, scores, strict=True)
        return np.array([self.priors[element].at_score(own) for element, own in by_element])


def _positions(labels: Any) -> dict[Any, np.ndarray]:
    """Where each label occurs."""
    return {label: np.flatnonzero(np.equal(labels, label)) for label in np.unique(labels)}


def _end_to_end(data: Mapping[str, Any]) -> Uninflated:
    """Stan has the rows step by step, and counts from 1. Position -1 is the value 0."""
    order = np.argsort(data["place"], kind="stable")
    ends = np.cumsum(np.bincount(data["place"]))
    names = ("omega", "noise", "era", "gross_share", "gross_sd")
    at_errors = np.zeros((len(order), len(names)), int)
    for column, name in enumerate(names if data["has_gross_errors"] else names[:3]):
        at_errors[:, column] = data[f"at_row_{name}"][order]
    loadings = np.ascontiguousarray(data["loading"].T[order])
    return Uninflated(
        ends=ends,
        gaps=data["gaps"][data["gap_index"] - 1][order].astype(int),
        log_srb=data["log_srb"][order],
        sampling_variance=data["sampling_variance"][order],
        at_errors=at_errors - 1,
        loadings=loadings,
        has_state=np.add.reduceat(loadings, ends[:-1]) > 0,
        at_state_sd=np.ascontiguousarray(data["at_state_sd"].T - 1),
        at_norm=data["at_norm"] - 1,
        moves=data["moves"] > 0,
        at_persistence=data["at_persistence"] - 1,
        scale_is_yearly=data["scale_is_yearly"],
    )


def _reaches(world: Uninflated, values: int) -> np.ndarray:
    """Whether each value enters the likelihood of each place, as (value, place)."""
    found = np.zeros((values, len(world.at_norm)), bool)
    for place, states in enumerate(world.has_state):
        found[world.at_errors[world.ends[place] : world.ends[place + 1]], place] = True
        found[world.at_state_sd[place, states], place] = True
        found[world.at_persistence[states], place] = True
        found[world.at_norm[place], place] = True
    return found
