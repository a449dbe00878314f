"""The keys that the configs of both models share."""

from typing import Literal, Self

from pydantic import Field, model_validator

from srbmodel.core.config.base import Section


class Sampling(Section):
    """How long and how carefully to sample."""

    chains: int = Field(4, ge=2, le=64)
    """Number of chains; convergence cannot be judged from one."""
    warmup: int = Field(140, ge=1)
    """Warm-up iterations per chain. Under 150, stanli keeps the metric found at the mode."""
    draws: int = Field(1000, ge=10)
    """Draws of the hyperparameters per chain."""
    place_draws: int = Field(500, ge=10)
    """How many of those, per chain, get a path for every place. Sets the size of the run."""
    target_accept: float = Field(0.9, gt=0, lt=1)
    """Stan's `adapt_delta`. Raise it if there are divergences."""
    max_depth: int = Field(10, ge=1, le=20)
    """Stan's `max_treedepth`."""
    extensions: int = Field(3, ge=0, le=6)
    """How often a stage that has not converged is run twice as long, or with smaller steps."""
    cores: int | None = Field(None, ge=1)
    """Chains to run at once; by default, one per core. It does not change the results."""


class PriorOverride(Section):
    """One prior: uniform between its bounds, unless more is given."""

    lower: float | None = None
    """The lower bound."""
    upper: float | None = None
    """The upper bound."""
    mean: float | None = None
    """With `sd`, a normal prior within the bounds."""
    sd: float | None = Field(None, gt=0)
    """The standard deviation of that normal prior."""
    shape: float | None = Field(None, gt=0)
    """With `rate`, a gamma prior on one over the parameter squared."""
    rate: float | None = Field(None, gt=0)
    """The rate of that gamma prior."""
    value: float | None = None
    """Fixes the parameter."""

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        given = set(self.model_dump(exclude_none=True)) - {"lower", "upper"}
        if given not in (set(), {"mean", "sd"}, {"shape", "rate"}, {"value"}):
            raise ValueError(
                f"give `mean` with `sd`, `shape` with `rate`, or `value`, not {sorted(given)}"
            )
        return self


class Output(Section):
    """What is reported."""

    level: float = Field(0.95, gt=0, lt=1)
    """The probability within each equal-tailed interval."""
    figures: Literal["main", "all", "none"] = "main"
    """`main` draws the overviews and the most notable places; `all` draws every place."""


class RunConfig(Section):
    """A whole config."""

    model: str
    """`births` or `mortality`."""
    title: str = ""
    """The heading of the report."""
    simulated: bool = False
    """Makes every output say that the data are simulated."""
    seed: int = Field(1, ge=0)
    """The same seed, engine and versions give the same results."""
    engine: Literal["auto", "cmdstan", "stanli"] = "auto"
    """`auto` takes CmdStan if it is installed."""
    notes: tuple[str, ...] = ()
    """Sentences that go with the results, such as where a prior comes from."""
    sampling: Sampling = Sampling()
    priors: dict[str, PriorOverride] = Field(default_factory=dict)
    """Priors to override, by the parameter's name: `rho`, `omega`, `"omega[DHS]"`."""
    output: Output = Output()

    @property
    def prior_overrides(self) -> dict[str, dict[str, float]]:
        return {name: prior.model_dump(exclude_none=True) for name, prior in self.priors.items()}
