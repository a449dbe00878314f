"""Everything that is reported for a place or a group, as pure functions of a fit's draws."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.evidence import evidence_names
from srbmodel.core.inputs import AGES, Inputs, Period
from srbmodel.inference.draws import SAMPLE, pooled
from srbmodel.models.mortality.cohort import (
    MODELLED_AGES,
    Totals,
    male_share_at_one,
    rates_by_sex,
    through_both_ages,
)
from srbmodel.models.mortality.curves import Curve, curves_of
from srbmodel.models.mortality.results import deaths as kinds
from srbmodel.models.mortality.results.deaths import Deaths, births_by_place
from srbmodel.models.mortality.results.evidence import evidence_levels, split_levels, split_names
from srbmodel.models.mortality.results.total_draws import total_factors

_QUANTITIES = (
    "ratio",
    "expected",
    "multiplier",
    "male",
    "female",
    "expected_female_mortality",
    "excess_female_mortality",
    "female_to_expected",
    "excess_female_deaths",
)
_PER_1000 = slice(_QUANTITIES.index("male"), _QUANTITIES.index("female_to_expected"))
_YEARS_AT_ONCE = 4


def place_quantities(
    parameters: xr.Dataset, draws: xr.Dataset, inputs: Inputs, place: str
) -> xr.Dataset:
    """Draws (age, year, chain, draw) of each reported quantity, NaN in years without totals.

    They are `ratio`, `expected`, `multiplier`; per 1,000, `male`, `female`,
    `expected_female_mortality`, `excess_female_mortality`; `female_to_expected`; and
    `excess_female_deaths`. The coordinate `evidence` tells data from prior, and `age_split`
    where the two ages' parts rest on the curves alone. Rates and deaths carry the uncertainty of
    the totals if those have bounds; ratios are at the median totals.
    """
    return Fitted(parameters, draws, inputs).place(place)[0].to_dataset("quantity")


def aggregate(
    parameters: xr.Dataset,
    draws: xr.Dataset,
    inputs: Inputs,
    places: Sequence[str],
    periods: Sequence[Period] | None = None,
) -> xr.Dataset:
    """The same quantities for these places together, by year or by `period`, draw by draw.

    Deaths and entrants are summed, and ratios formed last. A place counts in the years in which
    it has both totals and births: `places` is how many do, `covered_share` their part of the
    group's births, and `data_share` the part of their births in places with observations.
    `split_share` is that part in places with observations of infants or of ages 1-4 alone.
    """
    fitted = Fitted(parameters, draws, inputs)
    deaths = reduce(add, (fitted.place(place)[1] for place in places))
    return fitted.group(places, deaths, periods).to_dataset("quantity")


@dataclass(frozen=True)
class Fitted:
    """A fit's `parameters`, `draws` and `inputs`, with what all of its places share."""

    parameters: xr.Dataset
    draws: xr.Dataset
    inputs: Inputs

    @cached_property
    def _curves(self) -> dict[str, Curve]:
        return curves_of(self.parameters.sel(draw=self.draws["draw"]))

    @cached_property
    def _evidence(self) -> xr.DataArray:
        return evidence_levels(self.inputs)

    @cached_property
    def _split(self) -> xr.DataArray:
        return split_levels(self.inputs)

    @cached_property
    def _births(self) -> xr.DataArray:
        return births_by_place(self.inputs)

    def place(self, place: str) -> tuple[xr.DataArray, Deaths]:
        """A place's quantities, and its deaths to add to those of a group."""
        rates, deaths, factors = self._rates_and_deaths(place)
        quantities = self._label(rates, deaths, "year", self.draws["year"].values, factors)
        return quantities.assign_coords(
            evidence=(("age", "year"), evidence_names(self._evidence.sel(place=place).values)),
            age_split=("year", split_names(self._split.sel(place=place).values)),
        ), deaths

    def excess_deaths(self, place: str, srb: np.ndarray | None = None) -> np.ndarray:
        """Excess deaths of girls under five over (year, draw), given such draws of the `srb`."""
        return self._rates_and_deaths(place, srb)[1].excess_female().sum(axis=0)

    def _rates_and_deaths(
        self, place: str, srb: np.ndarray | None = None
    ) -> tuple[np.ndarray, Deaths, np.ndarray | None]:
        """Rates at the median totals, deaths at their draws, and the factors between the two."""
        totals = Totals.of(self.inputs.covariates.sel(place=place))
        if srb is not None:
            totals = totals._replace(male_share=srb / (1 + srb))
        known = np.isfinite(totals.infant)
        ratio = self.draws["ratio"].sel(place=place).load().transpose("age", "year", ...)
        ratios = pooled(ratio)[:2]
        rates = np.empty((kinds.KINDS, *ratios.shape), np.float32)
        rates[:, :, ~known] = np.nan
        for age, of_age in enumerate(self._rates(totals.select(known), ratios[:, known])):
            for kind, values in enumerate(of_age):
                rates[kind, age, known] = values

        factors = total_factors(self.inputs.covariates, place, rates.shape[-1])
        drawn = rates if factors is None else rates * factors
        births = self._births.sel(place=place).values
        return rates, Deaths.of(drawn, births, totals.male_share), factors

    def group(
        self, places: Sequence[str], deaths: Deaths, periods: Sequence[Period] | None = None
    ) -> xr.DataArray:
        """The quantities of a group, from the sum of its places' deaths."""
        years = self.draws["year"].values
        time, labels, within = "year", years, np.eye(len(years), dtype=bool)
        if periods is not None:
            time, within = "period", _period_masks(periods, years)
            labels = np.array([f"{first}-{last}" for first, last in periods])
            deaths = deaths.over(within)

        members = {"place": list(places)}
        births = self._births.sel(members)
        counted = births.where(self.inputs.covariates["imr"].sel(members).notnull()).fillna(0)
        # A year without births must not look covered, so it takes those of the nearest years.
        births = births.copy(
            data=pd.DataFrame(births.values).ffill(axis=1).bfill(axis=1).to_numpy()
        )
        levels = self._evidence.sel(members).where(counted > 0, 0)
        with_data = counted.where(levels.max("age") > 0, 0)
        with_split = counted.where(self._split.sel(members) > 0, 0)
        all_births, counted_births, births_with_data, births_with_split = (
            part.sum("place").values @ within.T for part in (births, counted, with_data, with_split)
        )
        strongest = (levels.max("place").values[:, None] * within).max(axis=-1)
        with np.errstate(invalid="ignore"):
            return self._label(deaths.rates(), deaths, time, labels).assign_coords(
                evidence=(("age", time), evidence_names(strongest)),
                places=(time, ((counted.values > 0) @ within.T).sum(axis=0)),
                data_share=(time, births_with_data / counted_births),
                split_share=(time, births_with_split / counted_births),
                covered_share=(time, counted_births / all_births),
            )

    def _rates(self, totals: Totals, ratios: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """Probabilities of dying by age and kind, over (year, draw), from ratios (age, ...)."""
        curves = [self._curves[age] for age in MODELLED_AGES]
        log_expected = [
            curve.log_ratio(total).astype(np.float32)
            for curve, total in zip(curves, (totals.infant, totals.child), strict=True)
        ]
        totals = totals.as_columns(np.float32)
        estimated = rates_by_sex(totals, *ratios)
        on_curve = rates_by_sex(totals, *np.exp(log_expected))
        shares = totals.male_share, male_share_at_one(totals, estimated[0].male)
        by_age: list[tuple[np.ndarray, ...]] = []
        for age, curve in enumerate(curves):
            female = curve.expected_female(estimated[age].male, shares[age], log_expected[age])
            by_age.append((*estimated[age], *on_curve[age], female))
        return by_age

    def _label(
        self,
        rates: np.ndarray,
        deaths: Deaths,
        time: str,
        labels: np.ndarray,
        factors: np.ndarray | None = None,
    ) -> xr.DataArray:
        values = np.empty((len(_QUANTITIES), len(AGES), *rates.shape[2:]), np.float32)
        # A few years at a time stay in the processor's cache.
        for first in range(0, len(labels), _YEARS_AT_ONCE):
            years = np.s_[:, :, first : first + _YEARS_AT_ONCE]
            _fill_from_rates(values[:-1][years], rates[years])
        if factors is not None:
            values[_PER_1000] *= factors
        values[-1, :-1] = deaths.excess_female()
        values[-1, -1] = values[-1, :-1].sum(axis=0)
        sample = {name: self.draws[name].values for name in SAMPLE}
        coords: dict[str, Sized] = {
            "quantity": list(_QUANTITIES),
            "age": list(AGES),
            time: labels,
            **sample,
        }
        shape = [len(values) for values in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, list(coords))


def _fill_from_rates(out: np.ndarray, rates: np.ndarray) -> None:
    """Every quantity but the last, over (quantity, age, ...), from rates (kind, age, ...)."""
    under5 = through_both_ages(rates[:, :1], rates[:, 1:])
    rates = np.concatenate([rates, under5], axis=1)
    rates *= 1000
    ratio, expected, multiplier, male, female, expected_female, excess, to_expected = out
    male[:], female[:] = rates[kinds.MALE], rates[kinds.FEMALE]
    expected_female[:] = rates[kinds.EXPECTED_FEMALE]
    np.divide(male, female, out=ratio)
    np.divide(rates[kinds.MALE_ON_CURVE], rates[kinds.FEMALE_ON_CURVE], out=expected)
    np.divide(ratio, expected, out=multiplier)
    np.subtract(female, expected_female, out=excess)
    np.divide(female, expected_female, out=to_expected)


def _period_masks(periods: Sequence[Period], years: np.ndarray) -> np.ndarray:
    for first, last in periods:
        if not years[0] <= first <= last <= years[-1]:
            raise InputError(
                f"the period {first}-{last} must run forwards within the run's years, "
                f"{years[0]}-{years[-1]}"
            )
    return np.array([(first <= years) & (years <= last) for first, last in periods])
