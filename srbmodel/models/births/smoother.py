"""Draws of one place's states and gross errors, given its rows and its inflations.

We draw the states and the rows from their prior, and move the states by what the real rows add
(Durbin and Koopman 2002). The drawn rows are true means over their years, so the intervals allow
for the filter's short cut of placing each row's states in its middle year.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from srbmodel.inference.ar1 import Values
from srbmodel.inference.lanes import BLOCK
from srbmodel.inference.summaries import weighted_positions
from srbmodel.models.births.filter import Gains, gains, precision_given_others, solve
from srbmodel.models.births.rows import averaging
from srbmodel.models.births.state_space import NO_INFLATION, Place
from srbmodel.models.births.states import LEVEL, STATES, YEARS, Part, State, inflation_in

# A row so far from the others may be a gross error, or lie beside two that mask each other.
_SUSPECT_Z = 2.2
_NEIGHBOURHOOD = 6
_LEAST_TIE = 0.1  # A partial correlation under which a row cannot mask another.
_GLANCE = 2 * BLOCK  # So many draws show whether a row needs a closer look.
_RARE = 0.02  # Gross errors in so few draws do not bear on the other rows'.


@dataclass(frozen=True)
class LeftOut:
    """What the other rows say of each row, as (row, draw). `variance` has no gross error."""

    surprise: np.ndarray
    variance: np.ndarray
    gross_share: np.ndarray
    gross_variance: np.ndarray

    @property
    def log_density(self) -> np.ndarray:
        def weighted(share: np.ndarray, variance: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                return (np.log(share**2 / (2 * np.pi * variance)) - self.surprise**2 / variance) / 2

        sound = weighted(1 - self.gross_share, self.variance)
        return np.logaddexp(sound, weighted(self.gross_share, self.variance + self.gross_variance))

    @property
    def suspicion(self) -> np.ndarray:
        return (self.surprise**2 / self.variance).mean(axis=1)

    @property
    def gross_chance(self) -> np.ndarray:
        kept = self.variance / (self.variance + self.gross_variance)
        gross = self.gross_share * np.sqrt(kept)
        exponent = ((kept - 1) / 2 * self.surprise**2 / self.variance).clip(min=-700)
        return gross / (gross + (1 - self.gross_share) * np.exp(exponent))


class Smoother:
    """A place whose sizes are known, with an inflation for each of its draws.

    Creating it draws which rows are gross errors. After that, the model is normal.
    """

    def __init__(self, place: Place, inflations: np.ndarray, rng: np.random.Generator) -> None:
        rows, self.place, self.inflations = place.rows, place, inflations
        self.mean_over_period = averaging(rows.periods).astype(np.float32)
        # The trapezoid over the norm. One column stands for all draws if there is none.
        self.excess = np.zeros((len(YEARS), 1), np.float32)
        if inflations[1].any():
            self.excess = (inflation_in(YEARS, inflations) / np.exp(place.log_norm)).astype("f4")
        row_excess = self.mean_over_period @ self.excess + np.zeros_like(place.noise_variance)
        self.natural_share = 1 / (1 + row_excess)
        self.residual = rows.log_srb[:, None] - np.outer(rows.is_ratio, place.log_norm)
        self.residual -= np.log1p(row_excess)
        self._system = place.system(inflations, {})
        self._set_gross_errors(np.zeros(self.residual.shape, bool))
        if place.gross_share.any():
            self._draw_gross_errors(rng)

    def _set_gross_errors(self, is_gross: np.ndarray) -> None:
        self.is_gross = is_gross
        self.noise_variance = self.place.noise_variance + is_gross * self.place.gross_variance
        self.gains: Gains = gains(self._system, self.natural_share, self.noise_variance)

    def left_out(self) -> LeftOut:
        place, variance = self.place, 1 / precision_given_others(self.gains)
        surprise = solve(self.gains, self.residual) * variance
        variance -= self.is_gross * place.gross_variance
        return LeftOut(surprise, variance, place.gross_share, place.gross_variance)

    def _draw_gross_errors(self, rng: np.random.Generator) -> None:
        """Where either of two rows could be wrong, drawing one at a time would stick with one.

        So each suspect is drawn together with the rows that bear most on it. The rest barely matter
        to each other.
        """
        is_plain, suspects = np.ones(len(self.residual), bool), list[int]()
        neighbourhoods: list[np.ndarray] = []
        found, to_redraw = self.left_out(), 0
        suspicion = found.suspicion
        while suspicion.max() >= _SUSPECT_Z**2:
            suspects.append(suspect := int(suspicion.argmax()))
            variance = found.variance[:, :_GLANCE]
            ties = self._column(suspect, _GLANCE) * np.sqrt(variance * variance[suspect])
            ties = np.abs(ties).mean(axis=1)
            nearest = np.argsort(-ties)[:_NEIGHBOURHOOD]
            nearest = nearest[ties[nearest] >= min(_LEAST_TIE, ties[suspect])]
            if self._chances_of_sets(nearest, _GLANCE)[:, 0].mean() < 1 - _RARE:
                is_gross = self.is_gross
                self._draw_together(nearest, rng)
                if (is_gross != self.is_gross).any(axis=0).mean() > _RARE:
                    found, to_redraw = self.left_out(), len(neighbourhoods)
                    suspicion = found.suspicion
                neighbourhoods.append(nearest)
                is_plain[nearest] = False
            suspicion[suspects] = 0
        # The earlier ones were drawn before the later ones' errors were known.
        for neighbourhood in neighbourhoods[:to_redraw]:
            self._draw_together(neighbourhood, rng)
        alone = rng.random(self.residual.shape) < found.gross_chance
        self._set_gross_errors(np.where(is_plain[:, None], alone, self.is_gross))

    def _column(self, row: int, draws: int | None) -> np.ndarray:
        """Of the rows' inverse covariance, in the first `draws`."""
        unit = np.zeros(self.residual[:, :draws].shape)
        unit[row] = 1
        return solve(self.gains, unit)

    def _draw_together(self, rows: np.ndarray, rng: np.random.Generator) -> None:
        """Exactly, over every set of gross errors among these rows, given all the others."""
        chances, is_gross = self._chances_of_sets(rows), self.is_gross.copy()
        chosen = weighted_positions(chances, rng.random((len(chances), 1)))[:, 0]
        is_gross[rows] ^= (chosen >> np.arange(len(rows))[:, None]) % 2 == 1
        self._set_gross_errors(is_gross)

    def _chances_of_sets(self, rows: np.ndarray, draws: int | None = None) -> np.ndarray:
        """As (draw, set). The bits of a set's number are the rows that change."""
        place, is_gross = self.place, self.is_gross[:, :draws]
        precision = np.array([self._column(row, draws)[rows] for row in rows])[None]
        score = solve(self.gains, self.residual[:, :draws].copy())[rows][None]
        log_chance = np.zeros((1, is_gross.shape[1]))
        for row in rows:
            # Each set so far has two sequels: this row stays as it is, or changes.
            sign = 1 - 2 * is_gross[row]
            added = sign * place.gross_variance[row, :draws]
            spread = 1 + added * precision[:, 0, 0]
            gain, ties = added / spread, precision[:, 0, 1:]
            change = sign * special.logit(place.gross_share[row, :draws])
            change = change + (gain * score[:, 0] ** 2 - np.log(spread)) / 2
            log_chance = np.vstack([log_chance, log_chance + change])
            moved = gain[:, None] * ties
            score = np.vstack([score[:, 1:], score[:, 1:] - moved * score[:, :1]])
            precision = precision[:, 1:, 1:]
            precision = np.vstack([precision, precision - moved[:, None] * ties[:, :, None]])
        return special.softmax(log_chance, axis=0).T


@dataclass(frozen=True)
class States:
    """`srb` and `inflation` are (year, draw), and `baseline` is (draw)."""

    srb: np.ndarray
    inflation: np.ndarray
    baseline: np.ndarray
    errors: dict[State, tuple[np.ndarray, np.ndarray]]
    """The years that each source spans, and its lasting error in them; one line if constant."""
    left_out: np.ndarray
    """(3, row): given the other rows, each one's surprise, its sd, and its chance to be gross."""


def draw_states(
    place: Place,
    inflations: np.ndarray | None,
    rng: np.random.Generator,
    *,
    common: np.random.Generator | None = None,
    with_left_out: bool = False,
) -> States:
    """Of a place whose sizes are known. A draw without an inflation has one of no height.

    The same `rng` gives the same random numbers, whatever the inflations. Places with the same
    `common` stream share half of what their rows leave open of their paths and their sources'
    errors. That changes no place's own distribution.
    """
    rows, count = place.rows, len(place.log_norm)
    for_rows, *streams = rng.spawn(1 + len(STATES))
    shared = common.spawn(len(STATES)) if common else None
    if inflations is None or not inflations[1].any():
        inflations = np.tile(NO_INFLATION, count)
    smoother = Smoother(place, inflations, for_rows)
    natural_share = 1 / (1 + smoother.excess)

    def weighted(state: State, share: np.ndarray) -> Values:
        return {Part.NATURAL: share, Part.INFLATION: 1 - share}.get(state.part, 1.0)

    drawn, spans, simulated = {}, {}, np.zeros_like(smoother.residual)
    for position, state in enumerate(place.states):
        sd, persistence = place.moments(state, inflations, {})
        loaded, span = rows.loading(state), slice(None)
        if state.part == Part.SOURCE and state.moves:
            if not loaded.any():
                continue
            span = slice(
                *np.searchsorted(
                    YEARS, [rows.periods[loaded].min(), rows.periods[loaded].max() + 1]
                )
            )
        shape = len(YEARS[span]) if state.moves and np.any(sd) else 1, count
        shocks = streams[position].standard_normal(shape, np.float32)
        if shared and state.moves and state.part != Part.INFLATION:
            every = shared[position].standard_normal((len(YEARS), count), np.float32)
            shocks = (shocks + every[span][: len(shocks)]) * np.float32(0.5**0.5)
        drawn[state], spans[state] = _stationary_path(shocks, sd, persistence), span
        if np.any(sd) and loaded.any():
            shown = drawn[state] * weighted(state, natural_share)
            means = smoother.mean_over_period[loaded, span]
            simulated[loaded] += means @ shown if len(shown) > 1 else shown

    if rows:
        simulated += np.sqrt(smoother.noise_variance) * for_rows.standard_normal(simulated.shape)
        weight = solve(smoother.gains, smoother.residual - simulated)
        for state, path in drawn.items():
            sd, persistence = place.moments(state, inflations, {})
            if np.any(sd) and (loaded := rows.loading(state)).any():
                pull = (sd**2 * weighted(state, smoother.natural_share) * weight)[loaded]
                positions = np.searchsorted(YEARS[spans[state]], rows.years[loaded])
                path += _spread_over_years(pull, positions, persistence, len(path))

    def total(part: Part) -> np.ndarray:
        zero = np.zeros((1, 1), np.float32)
        return sum((path for state, path in drawn.items() if state.part == part), zero)

    norm, natural = np.exp(place.log_norm), total(Part.NATURAL)
    srb = norm.astype(np.float32) * np.exp(natural) * np.ones((len(YEARS), 1), np.float32)
    inflation = smoother.excess * norm.astype(np.float32)
    if any(state.part == Part.INFLATION for state in drawn) and inflation.any():
        added = (1 - natural_share) * (total(Part.INFLATION) - natural)
        inflation = srb * np.expm1(np.maximum(np.log1p(smoother.excess) + added, 0))
    left_out = np.empty((3, 0))
    if rows and with_left_out:
        left_out = summarise_left_out(smoother.left_out())
    return States(
        srb=srb + inflation,
        inflation=inflation,
        baseline=norm * np.exp(drawn[LEVEL][0]),
        errors={s: (YEARS[spans[s]], path) for s, path in drawn.items() if s.part == Part.SOURCE},
        left_out=left_out,
    )


def summarise_left_out(found: LeftOut) -> np.ndarray:
    """Over the draws, as in `States`."""
    spread = np.sqrt(found.variance.mean(axis=1) + found.surprise.var(axis=1))
    gross = found.gross_chance.mean(axis=1) if found.gross_share.any() else 0 * spread
    return np.array([found.surprise.mean(axis=1), spread, gross])


def _stationary_path(shocks: np.ndarray, sd: Values, persistence: Values) -> np.ndarray:
    """An AR(1) (year, draw), made in place from standard normal shocks."""
    kept = np.float32(persistence)
    shocks[1:] *= np.float32(np.sqrt(1 - persistence**2))
    for year in range(1, len(shocks)):
        shocks[year] += kept * shocks[year - 1]
    shocks *= np.float32(sd)
    return shocks


def _spread_over_years(
    pull: np.ndarray, positions: np.ndarray, persistence: Values, years: int
) -> np.ndarray:
    """The correlation of each year with the rows' years, times `pull` (row, draw)."""
    if years == 1:
        return pull.sum(axis=0)
    total = np.zeros((years, pull.shape[1]))
    for position, own in zip(positions, pull, strict=True):
        total[position] += own
    # That correlation is a running sum backwards, and then one forwards.
    for year in range(positions[-1] - 1, -1, -1):
        total[year] += persistence * total[year + 1]
    total[1 : positions[-1] + 1] *= 1 - persistence**2
    for year in range(1, years):
        total[year] += persistence * total[year - 1]
    return total
