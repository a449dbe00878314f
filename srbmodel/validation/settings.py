"""What a user may choose about a validation."""

from dataclasses import dataclass

from srbmodel.core.errors import InputError

EXERCISES = ("recent", "projection", "random", "inflation", "rolling")


@dataclass(frozen=True)
class Settings:
    """The arguments of `srbmodel.validate` that decide which rows are left out."""

    exercises: tuple[str, ...] = ()
    cutoff: int | None = None
    until: int | None = None
    share: float = 0.2
    repeats: int = 30
    folds: int = 4
    origins: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name in self.exercises:
            if name not in EXERCISES:
                raise InputError(f"unknown exercise '{name}'; choose from {', '.join(EXERCISES)}")
        if not 0 < self.share < 1:
            raise InputError(f"the share to leave out must lie between 0 and 1, not {self.share}")
        if self.repeats < 1:
            raise InputError(f"the number of repeats must be at least 1, not {self.repeats}")
        if self.folds < 2:
            raise InputError(f"the number of folds must be at least 2, not {self.folds}")
        if self.cutoff is not None and not (self.wants("recent") or self.wants("projection")):
            raise InputError(
                f"the cut-off {self.cutoff} is for the exercises recent and projection"
            )

    def wants(self, exercise: str) -> bool:
        """Rolling forecasts take a fit for each origin, so they are made only when asked for."""
        if exercise == "rolling":
            return exercise in self.exercises or bool(self.origins)
        return exercise in self.exercises or not (self.exercises or self.origins)
