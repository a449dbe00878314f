"""Priors as data: our defaults, a config's overrides, and their form in Stan."""

import difflib
import math
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import product
from typing import TypedDict, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from srbmodel.core import files
from srbmodel.core.errors import InputError
from srbmodel.inference.ar1 import Values

Labels = Mapping[str, Sequence[str]]
"""The dimensions of a parameter, such as {"region": [...]}; empty for a single number."""


class PriorData(TypedDict):
    """stan/data/priors.stan. Each family of parameters adds its `index` as `at_NAME`."""

    n_free: int
    n_fixed: int
    prior_lower: np.ndarray  # (free), as are the next four
    prior_upper: np.ndarray
    prior_centre: np.ndarray
    prior_precision: np.ndarray
    prior_slope: np.ndarray
    n_gamma: int
    gamma_index: np.ndarray  # (gamma), as are the next two
    gamma_power: np.ndarray
    gamma_rate: np.ndarray
    fixed_value: np.ndarray  # (fixed)


@dataclass(frozen=True)
class Prior:
    """Uniform between its bounds unless it says otherwise.

    `mean` and `sd` make it a truncated normal, `shape` and `rate` give 1 / x^2 a truncated gamma
    distribution, and `value` fixes the parameter.
    """

    lower: float
    upper: float
    mean: float | None = None
    sd: float | None = None
    shape: float | None = None
    rate: float | None = None
    value: float | None = None

    def quantile(self, share: np.ndarray | float) -> np.ndarray:
        """The inverse distribution function, which turns uniform draws into prior draws."""
        bounds = np.array([self.lower, self.upper], dtype=float)
        if self.value is not None:
            return np.full(np.shape(share), self.value, dtype=float)
        if self.mean is not None and self.sd is not None:
            low, high = special.ndtr((bounds - self.mean) / self.sd)
            return np.asarray(self.mean + self.sd * special.ndtri(low + share * (high - low)))
        if self.shape is not None and self.rate is not None:
            low, high = special.gammaincc(self.shape, self.rate / np.maximum(bounds, 1e-100) ** 2)
            return np.sqrt(self.rate / special.gammainccinv(self.shape, low + share * (high - low)))
        return np.asarray(self.lower + share * (self.upper - self.lower))

    def at_score(self, score: np.ndarray) -> np.ndarray:
        """Values that follow the prior if the scores are standard normal."""
        return self.quantile(special.ndtr(score).clip(1e-12, 1 - 1e-12))


def indexed_name(name: str, labels: Sequence[object]) -> str:
    """`rho`, `baseline[ENAN]` or `omega[infant,DHS Direct]`."""
    return f"{name}[{','.join(map(str, labels))}]" if len(labels) else name


def default_priors(*sections: str) -> dict[str, Prior]:
    """Sections of data/priors/*.toml, such as "births.national"; later ones win."""
    priors: dict[str, Prior] = {}
    for section in sections:
        model, table = section.split(".")
        text = (files.DATA / "priors" / f"{model}.toml").read_text(encoding="utf-8")
        priors |= {name: Prior(**row) for name, row in tomllib.loads(text)[table].items()}
    return priors


@dataclass(frozen=True)
class Priors:
    """A model's hyperparameters, by family, and the prior of each element."""

    parameters: Mapping[str, Labels]
    by_name: Mapping[str, Prior]
    slope: np.ndarray | float = 1.0
    """Of the map from Stan's `raw` to `free`: see `bounded` in stan/functions/priors.stan."""

    @classmethod
    def resolve(
        cls,
        parameters: Mapping[str, Labels],
        defaults: Mapping[str, Prior],
        overrides: Mapping[str, Mapping[str, float]] | None = None,
    ) -> "Priors":
        """Give each element its prior: `omega[DHS]` goes before `omega`, overrides before defaults.

        An override of a whole family leaves alone the elements that have a default of their own.
        """
        overrides = overrides or {}
        by_name = {}
        for family, labels in parameters.items():
            for name in _element_names(family, labels):
                default_key = name if name in defaults else family
                key = name if name in overrides else default_key
                by_name[name] = _overridden(name, defaults[default_key], overrides.get(key))
        known = [*parameters, *by_name]
        for name in overrides:
            if name not in known:
                close = difflib.get_close_matches(name, known, n=3) or list(parameters)
                raise InputError(f"[priors] has no parameter '{name}'; try {', '.join(close)}")
        return cls(parameters, by_name)

    def select(self, *families: str) -> "Priors":
        """Only these parameters, in this order."""
        parameters = {family: self.parameters[family] for family in families}
        names = [name for item in parameters.items() for name in _element_names(*item)]
        return Priors(parameters, {name: self.by_name[name] for name in names})

    def fixed_at(self, values: xr.Dataset) -> "Priors":
        """With each parameter of `values` held at its value there."""
        flat = flatten(values)
        fixed = {
            name: replace(self.by_name[name], value=float(value))
            for name, value in zip(flat["parameter"].values, flat.values, strict=True)
            if name in self.by_name
        }
        return Priors(self.parameters, {**self.by_name, **fixed})

    @property
    def _is_free(self) -> np.ndarray:
        return np.array([prior.value is None for prior in self.by_name.values()], dtype=bool)

    def stan_data(self) -> PriorData:
        free = [prior for prior in self.by_name.values() if prior.value is None]
        fixed = [prior.value for prior in self.by_name.values() if prior.value is not None]
        gamma = [(k, p.shape, p.rate) for k, p in enumerate(free, 1) if p.shape is not None]
        data: PriorData = {
            "n_free": len(free),
            "n_fixed": len(fixed),
            "prior_lower": np.array([prior.lower for prior in free], dtype=float),
            "prior_upper": np.array([prior.upper for prior in free], dtype=float),
            "prior_centre": np.array([prior.mean or 0.0 for prior in free]),
            "prior_precision": np.array([prior.sd**-2 if prior.sd else 0.0 for prior in free]),
            "prior_slope": np.broadcast_to(self.slope, len(free)).astype(float),
            "n_gamma": len(gamma),
            "gamma_index": np.array([index for index, _, _ in gamma], dtype=int),
            "gamma_power": np.array([2.0 * shape + 1 for _, shape, _ in gamma]),
            "gamma_rate": np.array([rate for _, _, rate in gamma], dtype=float),
            "fixed_value": np.array(fixed, dtype=float),
        }
        return cast(PriorData, {**data, **{f"at_{n}": self.index(n) for n in self.parameters}})

    def index(self, family: str) -> int | np.ndarray:
        """Where a family lies in Stan's `hyper`, which holds the sampled and then the fixed."""
        stacked = sorted(self.by_name, key=lambda name: self.by_name[name].value is not None)
        labels = self.parameters[family]
        found = [stacked.index(name) + 1 for name in _element_names(family, labels)]
        return np.array(found, dtype=int) if labels else found[0]

    def start(self, guesses: Mapping[str, float] | None = None) -> np.ndarray:
        """A start for Stan's `free`: a guess by family if it is allowed, else the median."""
        start = []
        for name, prior in self.by_name.items():
            guess = (guesses or {}).get(name.partition("[")[0], np.nan)
            start.append(guess if prior.lower < guess < prior.upper else float(prior.quantile(0.5)))
        return np.array(start)[self._is_free]

    @property
    def _bounds(self) -> np.ndarray:
        return np.array([(p.lower, p.upper) for p in self.by_name.values()]).T[:, self._is_free]

    def bounded(self, raw: np.ndarray) -> np.ndarray:
        """Stan's `free` from its `raw`."""
        lower, upper = self._bounds
        return lower - (upper - lower) * np.expm1(-self.slope * np.logaddexp(0, raw))

    def raw(self, free: np.ndarray) -> np.ndarray:
        """The inverse of `bounded`."""
        lower, upper = self._bounds
        softplus = -np.log1p((lower - free) / (upper - lower)) / self.slope
        return softplus + np.log(-np.expm1(-softplus))

    def tuned_to(self, free: np.ndarray) -> "Priors":
        """With slopes at which rough draws (draw, element) of `free` spread over a unit or two."""
        room = self._bounds[1] - np.median(free, axis=0)
        return replace(self, slope=np.clip(0.6 * free.std(axis=0) / room, 1e-6, 1))

    def label(self, free: np.ndarray) -> xr.Dataset:
        """Draws (chain, draw, element) of Stan's `free`, as named parameters, fixed ones too."""
        values = np.empty((*free.shape[:2], len(self.by_name)))
        values[:] = [prior.value or 0.0 for prior in self.by_name.values()]
        values[..., self._is_free] = free
        return self._labelled(values)

    def draw(self, chains: int, draws: int, rng: np.random.Generator) -> xr.Dataset:
        """Draws from the priors, over (chain, draw)."""
        columns = [prior.quantile(rng.random((chains, draws))) for prior in self.by_name.values()]
        return self._labelled(np.stack(columns, axis=-1))

    def draw_like(self, fitted: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """Draws from the priors, with the labels and the shape of a fit's."""
        drawn = fitted.transpose("chain", "draw", ...).copy(deep=True)
        for family, values in drawn.data_vars.items():
            labels = {str(key): values[key].values.tolist() for key in values.dims[2:]}
            names, shape = _element_names(str(family), labels), values.shape[:2]
            if not self.by_name.keys() >= set(names):
                raise InputError(f"this model cannot draw `{family}` from its prior")
            columns = [self.by_name[name].quantile(rng.random(shape)) for name in names]
            values.values = np.stack(columns, axis=-1).reshape(values.shape)
        return drawn

    def table(self) -> pd.DataFrame:
        """A row per parameter, to store with a run."""
        return pd.DataFrame({"parameter": name} | asdict(p) for name, p in self.by_name.items())

    def _labelled(self, values: np.ndarray) -> xr.Dataset:
        chains, draws, _ = values.shape
        result = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
        done = 0
        for family, labels in self.parameters.items():
            shape = [len(names) for names in labels.values()]
            size = int(np.prod(shape))
            result[family] = xr.DataArray(
                values[..., done : done + size].reshape(chains, draws, *shape),
                dims=("chain", "draw", *labels),
                coords={dimension: list(names) for dimension, names in labels.items()},
            )
            done += size
        return result


def flatten(parameters: xr.Dataset) -> xr.DataArray:
    """All variables side by side along a last dimension `parameter`, under their indexed names."""
    sample = [dimension for dimension in ("chain", "draw") if dimension in parameters.dims]
    names, blocks = [], []
    for family, values in parameters.data_vars.items():
        values = values.transpose(*sample, ...)
        labels = {str(key): values[key].values.tolist() for key in values.dims[len(sample) :]}
        names += _element_names(str(family), labels)
        blocks.append(values.values.reshape(*values.shape[: len(sample)], -1))
    joined = np.concatenate(blocks, axis=-1)
    return xr.DataArray(joined, dims=(*sample, "parameter"), coords={"parameter": names})


def _element_names(family: str, labels: Labels) -> list[str]:
    return [indexed_name(family, element) for element in product(*labels.values())]


def _overridden(name: str, default: Prior, override: Mapping[str, float] | None) -> Prior:
    """An override replaces the distribution, and keeps the default's bounds unless it has any."""
    if override is None:
        return default
    prior = replace(Prior(default.lower, default.upper), **override)
    least, most = (prior.lower, prior.upper) if prior.value is None else (prior.value,) * 2
    if prior.lower >= prior.upper:
        problem = f"lower ({prior.lower}) must be below upper ({prior.upper})"
    elif least < 0 <= default.lower:
        problem = f"it cannot be negative, but {least} is allowed"
    elif name == "rho" and (most > 1 or least >= 1 or most <= 0):
        problem = f"it must lie between 0 and 1, but {most} is allowed"
    elif prior.mean is not None and not prior.lower <= prior.mean <= prior.upper:
        problem = f"mean {prior.mean} lies outside {prior.lower} to {prior.upper}; set the bounds"
    else:
        return prior
    raise InputError(f"[priors] '{name}': {problem}")


# Truncated distributions over arrays of parameters; SciPy's are too slow for particles.


@dataclass(frozen=True)
class Truncated(ABC):
    """A symmetric distribution of this centre and scale, confined between two bounds."""

    centre: Values
    scale: Values
    lower: Values = -np.inf
    upper: Values = np.inf

    @abstractmethod
    def log_standard_density(self, standard: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _log_tail(self, standard: np.ndarray) -> np.ndarray:
        """The log mass above a value. Upper tails keep their precision far from the centre."""

    @abstractmethod
    def _from_log_tail(self, log_tail: np.ndarray) -> np.ndarray: ...

    def _standard(self, value: Values) -> np.ndarray:
        return np.asarray((value - self.centre) / self.scale)

    def log_mass(self) -> np.ndarray:
        """The log of the untruncated distribution's mass between the bounds."""
        above_lower = self._log_tail(self._standard(self.lower))
        above_upper = self._log_tail(self._standard(self.upper))
        with np.errstate(divide="ignore"):
            return above_lower + np.log1p(-np.exp(above_upper - above_lower))

    @cached_property
    def _log_constant(self) -> np.ndarray:
        return np.log(self.scale) + self.log_mass()

    def log_density(self, value: np.ndarray) -> np.ndarray:
        density = self.log_standard_density(self._standard(value)) - self._log_constant
        return np.where((value > self.lower) & (value < self.upper), density, -np.inf)

    def draw(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.quantile(rng.random(shape))

    def quantile(self, share: np.ndarray) -> np.ndarray:
        beyond = self._log_tail(self._standard(self.upper))
        log_tail = np.logaddexp(beyond, self.log_mass() + np.log1p(-share))
        value = self.centre + self.scale * self._from_log_tail(log_tail)
        return np.clip(value, self.lower, self.upper)


class TruncatedNormal(Truncated):
    def log_standard_density(self, standard: np.ndarray) -> np.ndarray:
        return -0.5 * (standard**2 + math.log(2 * math.pi))

    def _log_tail(self, standard: np.ndarray) -> np.ndarray:
        return special.log_ndtr(-standard)

    def _from_log_tail(self, log_tail: np.ndarray) -> np.ndarray:
        return -special.ndtri_exp(log_tail)


class TruncatedT3(Truncated):
    """Student's t with 3 degrees of freedom."""

    def log_standard_density(self, standard: np.ndarray) -> np.ndarray:
        return math.log(2 / (math.pi * math.sqrt(3))) - 2 * np.log(1 + standard**2 / 3)

    def _log_tail(self, standard: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(special.stdtr(3, -standard))

    def _from_log_tail(self, log_tail: np.ndarray) -> np.ndarray:
        return -special.stdtrit(3, np.exp(log_tail))


class Uniform(Truncated):
    """Flat between its bounds, which must be finite; the centre and scale play no part."""

    def log_standard_density(self, standard: np.ndarray) -> np.ndarray:
        return np.zeros_like(standard)

    def _log_tail(self, standard: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self._standard(self.upper) - standard)

    def _from_log_tail(self, log_tail: np.ndarray) -> np.ndarray:
        return self._standard(self.upper) - np.exp(log_tail)
