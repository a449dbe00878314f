"""Boys and girls counted in one group."""

import logging
import math
from dataclasses import dataclass, field
from typing import Self

from srbmodel.core.errors import InputError

logger = logging.getLogger(__name__)

MOST_BIRTHS = 10**10
# Wide enough for fourth births under strong son preference; narrow enough to refuse a share.
LOWEST_RATIO, HIGHEST_RATIO = 0.6, 4.0
FEW_BIRTHS = 10


def as_ratio(value: float, name: str) -> float:
    """Males per female, from that (1.05) or from males per 100 females (105)."""
    for ratio in (value, value / 100):
        if LOWEST_RATIO <= ratio <= HIGHEST_RATIO:
            return ratio
    raise InputError(
        f"{name} {value:g} is not a sex ratio at birth: give males per female (1.05) "
        "or males per 100 females (105)"
    )


def check_count(count: float, name: str) -> None:
    """Refuse what cannot be a number of births."""
    if not 0 <= count <= MOST_BIRTHS:
        raise InputError(f"{name} must be a count from 0 to {MOST_BIRTHS:,}, not {count:.15g}")
    if count != round(count):
        raise InputError(
            f"{name} must be a whole number, not {count:.15g}: weighted counts, or counts in "
            "thousands, would give wrong errors. Give the births actually counted, or the ratio "
            "and the sample size (--srb, --births)"
        )


@dataclass(frozen=True)
class Sample:
    """The male and female births of one group, taken as independent trials."""

    males: float
    females: float
    label: str = ""
    counted: bool = field(default=True, kw_only=True, repr=False)
    """False when the counts were worked out from a ratio, and so need not be whole."""

    def __post_init__(self) -> None:
        if self.counted:
            for sex in ("males", "females"):
                check_count(getattr(self, sex), sex)
                # Python's integers, unlike NumPy's, cannot overflow in a product of counts.
                object.__setattr__(self, sex, int(getattr(self, sex)))
        if self.births == 0:
            raise InputError(f"{self.name} has 0 males and 0 females, so it has no sex ratio")

    @classmethod
    def from_ratio(cls, srb: float, births: float, label: str = "") -> Self:
        """A sample known only by its ratio (1.05 or 105) and its size."""
        srb = as_ratio(srb, "srb")
        check_count(births, "births")
        return cls(births * srb / (1 + srb), births / (1 + srb), label, counted=False)

    @property
    def name(self) -> str:
        return f"group '{self.label}'" if self.label else "the sample"

    @property
    def births(self) -> int:
        return round(self.males + self.females)

    @property
    def share(self) -> float:
        """The proportion male."""
        return self.males / self.births

    @property
    def share_variance(self) -> float:
        return self.share * (1 - self.share) / self.births

    @property
    def srb(self) -> float:
        """Males per female; infinite without females."""
        return self.males / self.females if self.females else math.inf

    @property
    def se(self) -> float:
        """The standard error of `srb`; NaN when a sex is absent."""
        if not (self.males and self.females):
            return math.nan
        return standard_error(self.srb, self.births)

    def check_approximation(self, remedy: str) -> None:
        """Refuse a large-sample formula when a sex is absent, and warn when one is rare."""
        counts = f"{self.name} has {self.males:g} males and {self.females:g} females"
        if not (self.males and self.females):
            raise InputError(f"{counts}, and this method needs both sexes: {remedy}")
        if min(self.males, self.females) < FEW_BIRTHS:
            logger.warning(f"Warning: {counts}, too few to trust this approximation: {remedy}.")

    def check_counted(self) -> None:
        if not self.counted:
            raise InputError("an exact method needs the counts of males and females, not a ratio")


def standard_error(srb: float, births: float) -> float:
    """The large-sample standard error of a ratio, both in males per female."""
    return (1 + srb) * math.sqrt(srb / births)
