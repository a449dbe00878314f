"""Century month codes: January 1900 is 1, and each later month adds one."""

from typing import Any

import numpy as np

from srbmodel.core.errors import InputError

# Months to add. A calendar's second figure is for codes that count from another century: Nepal's
# 1996 survey counts from its year 2000, and Afghan surveys from their year 1300.
OFFSETS = {
    "gregorian": (0,),
    "nepali": (-681, 519),
    "ethiopian": (92,),
    "afghan": (7455, 255),
}


def calendar_year(codes: Any) -> Any:
    return 1900 + (codes - 1) // 12


def decimal_year(codes: Any) -> Any:
    """The middle of each month, as in 2015.46."""
    return 1900 + (codes - 0.5) / 12


def to_gregorian(codes: np.ndarray, calendar: str, survey_year: int) -> np.ndarray:
    """Gregorian codes, right to within about half a month, for dates near or before a survey."""
    if calendar not in OFFSETS:
        raise InputError(f"the calendar must be one of {', '.join(OFFSETS)}, not '{calendar}'")
    typical = np.nanmedian(codes)
    return codes + min(
        OFFSETS[calendar], key=lambda offset: abs(decimal_year(typical + offset) - survey_year)
    )
