"""The tables of a births run."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, Inputs, Period
from srbmodel.core.model import Posterior
from srbmodel.inference.parallel import in_threads
from srbmodel.inference.summaries import SAMPLE, SUMMARY, pooled, summarise, summarise_cells
from srbmodel.models.births import quantities as totals
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.predict import residual_table, source_error_table
from srbmodel.models.births.quantities import (
    NOT_ASSESSED,
    WHOLES,
    Evidence,
    Group,
    direct_counts,
    girls_missing,
    larger_groups,
    ranked_sources,
    single_places,
    sums_of_groups,
)
from srbmodel.models.births.states import SCENARIOS, SHAPES, YEARS
from srbmodel.places.regions import has_groups

# The tables of missing female births.


_PUBLISHED_PERIOD = (1970, 2017)
_COLUMNS = [
    "place",
    "name",
    "kind",
    "year_from",
    "year_to",
    *SUMMARY,
    "evidence",
    "lacks_data_for",
]


def cumulative_periods(inputs: Inputs, config: BirthsConfig) -> list[Period]:
    if config.output.periods is not None:
        return list(config.output.periods)
    first, last = _PUBLISHED_PERIOD[0], int(inputs.observations["year_to"].max())
    return [_PUBLISHED_PERIOD, *([(first, last)] if last > first else [])]


def missing_births_table(
    draws: xr.Dataset,
    inputs: Inputs,
    groups: Sequence[Group],
    periods: Sequence[Period],
    level: float,
    unobserved: Collection[str],
    years: Period,
    assessed: Collection[str] | None = None,
) -> pd.DataFrame:
    """A row per group for each of `years` with known births, and for each period.

    A period with unknown births is cut into the stretches that are known, each under its own
    years, so that no sum claims more than it covers. `unobserved` are the places at risk whose
    data cannot show an inflation. If `assessed` is given, a group with none of those places is
    left empty.
    """
    births, evidence = inputs.covariates["births"], Evidence(inputs)
    is_known = dict(
        zip(births["place"].values, births.notnull().transpose("place", "year").values, strict=True)
    )
    ever = draws["inflation"].any(("year", *SAMPLE))
    inflated = set(ever["risk_place"].values[ever.values])

    columns: dict[str, list[object]] = {name: [] for name in _COLUMNS}
    for group in groups:
        known = YEARS[np.all([is_known[place] for place in group.members], axis=0)]
        annual = [(year, year) for year in known if years[0] <= year <= years[1]]
        sums = [stretch for period in periods for stretch in stretches(known, period)]
        spans = list(dict.fromkeys([*annual, *sums]))
        if not spans:
            continue
        year_from, year_to = np.array(spans).T
        summary = np.tile([0.0, 0.0, 0.0, np.nan], (len(spans), 1))
        if inflated.intersection(group.members):
            missing = girls_missing(draws, births, group.members)
            summary = summarise_cells(_sums(missing, spans), level)
        lacking = [place for place in group.members if place in unobserved]
        rests_on = evidence.of(group.members, year_from, year_to)
        labels = {"place": group.place, "name": group.name, "kind": group.kind}
        row = {**labels, "year_from": year_from, "year_to": year_to}
        row |= dict(zip(SUMMARY, summary.T, strict=True))
        row["evidence"] = "prior" if lacking == group.members else rests_on
        row["lacks_data_for"] = "; ".join(lacking)
        if assessed is not None and not any(place in assessed for place in group.members):
            row |= dict.fromkeys(SUMMARY, np.nan) | {"evidence": NOT_ASSESSED}
        for name, values in row.items():
            columns[name] += np.broadcast_to(values, len(spans)).tolist()
    return pd.DataFrame(columns).round(dict.fromkeys(SUMMARY[:3], 1))


def share_not_named(
    table: pd.DataFrame, draws: xr.Dataset, inputs: Inputs, groups: Sequence[Group]
) -> np.ndarray:
    """For each row of the table, the share of its mean that comes from places not named."""
    births, named = inputs.covariates["births"], draws["reported"].to_series()
    means = {
        place: girls_missing(draws, births, [place]).mean(SAMPLE).values for place in named.index
    }
    share = np.full(len(table), np.nan)
    for group, rows, spans in _rows_of_groups(table, groups):
        sums = np.zeros((2, len(rows)))
        for place in filter(means.__contains__, group.members):
            sums[int(named[place])] += _over_spans(means[place].clip(0), spans)
        total = sums.sum(axis=0)
        share[rows] = sums[0] / np.where(total > 0, total, np.nan)
    return share


def _norms(posterior: Posterior, inputs: Inputs, config: BirthsConfig) -> pd.Series:
    """Each place's natural level before its own rows have a say."""
    stated = config.priors.get("baseline") if config.settings.shared_within_parent else None
    if fixed := config.natural or (stated and (stated.value or stated.mean)):
        return pd.Series(fixed, inputs.places.index)
    if config.settings.shared_within_parent:
        return np.exp(inputs.covariates["log_baseline_mean"].to_series())
    return inputs.places["region"].map(posterior.parameters["baseline"].median(SAMPLE).to_series())


def _direct_sums(
    table: pd.DataFrame,
    yearly: pd.DataFrame,
    groups: Sequence[Group],
    counted: Collection[str] | None,
) -> np.ndarray:
    """For each row, over its observed years. A sum has those of its members that are `counted`.

    A ratio below the norm offsets one above it, or chance alone would add up; but never below 0.
    """
    direct = np.full(len(table), np.nan)
    for group, rows, spans in _rows_of_groups(table, groups):
        takes_all = group.kind == "place" or counted is None
        members = [place for place in group.members if takes_all or place in (counted or ())]
        own = yearly.loc[members].to_numpy()
        total, seen = (_over_spans(np.nansum(v, axis=0), spans) for v in (own, np.isfinite(own)))
        direct[rows] = np.where(seen > 0, np.maximum(total, 0), np.nan)
    return direct.round(1)


def _direct_sources(
    table: pd.DataFrame, sources: pd.DataFrame, ranks: pd.DataFrame, places: Sequence[Group]
) -> np.ndarray:
    """For each row of a place, the best of the sources that its direct count takes."""
    names = sources.groupby(["place", "rank"])["name"].first().to_dict()
    found = np.full(len(table), "", object)
    for group, rows, spans in _rows_of_groups(table, places):
        within = (spans[:, :1] <= YEARS) & (spans[:, 1:] >= YEARS)
        best = np.fmin.reduce(np.where(within, ranks.loc[group.place], np.nan), axis=1)
        found[rows] = [names.get((group.place, rank), "") for rank in best.tolist()]
    return found


def _rows_of_groups(
    table: pd.DataFrame, groups: Sequence[Group]
) -> Iterator[tuple[Group, np.ndarray, np.ndarray]]:
    """Each group, the positions of its rows in the table, and their first and last years."""
    positions = table.groupby(["place", "kind"]).indices
    spans = table[["year_from", "year_to"]].to_numpy(int)
    for group in groups:
        rows = np.asarray(positions.get((group.place, group.kind), []), int)
        yield group, rows, spans[rows]


def _over_spans(yearly: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The sum over each span of one value for each of YEARS. A gap counts as 0."""
    running, (first, last) = np.r_[0, np.nancumsum(yearly)], (spans - YEARS[0]).T
    return running[last + 1] - running[first]


def stretches(known: np.ndarray, period: Period) -> list[Period]:
    inside = known[(known >= period[0]) & (known <= period[1])]
    runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)
    return [(run[0], run[-1]) for run in runs if len(run)]


def _sums(annual: xr.DataArray, spans: Sequence[Period]) -> np.ndarray:
    origin, values = int(annual["year"][0]), annual.values
    sums = [values[first - origin : last - origin + 1].sum(axis=0) for first, last in spans]
    return np.array(sums)


# The table of each place's sex ratio in each year.


ESTIMATE_COLUMNS = ["place", "name", "year", "median", "lower", "upper", "rhat", "evidence"]
_NATURAL = ["natural", "natural_lower", "natural_upper"]


def estimate_table(srb: xr.DataArray, inputs: Inputs, level: float) -> pd.DataFrame:
    table, evidence = summarise(srb, level), Evidence(inputs)
    table["name"] = table["place"].map(inputs.places["name"])
    table["evidence"] = np.concatenate(
        [evidence.of([p], YEARS, YEARS) for p in srb["place"].values]
    )
    return table[ESTIMATE_COLUMNS]


def _with_natural_level(
    table: pd.DataFrame, draws: xr.Dataset, config: BirthsConfig
) -> pd.DataFrame:
    """The ratio without its inflation, from which missing births are counted."""
    natural = table[list(_SUMMARY)].to_numpy(copy=True)
    for place, at in table.groupby("place").indices.items():
        own = draws["srb"].sel(place=place)
        if config.settings.counts == "excess":
            own = draws["national_baseline"].sel(place=place)
        elif place in draws.indexes["risk_place"]:
            own = own - draws["inflation"].sel(risk_place=place)
        else:
            continue
        natural[at] = summarise(own, config.output.level, rhat=False)[list(_SUMMARY)]
    return table.assign(**dict(zip(_NATURAL, natural.T, strict=True)))


# The tables that set groups beside each other. Every number is taken draw by draw.


_SUMMARY = ("median", "lower", "upper")
_PERIOD = ("year_from", "year_to")
_SHARES = ["place", "name", "kind", *_PERIOD, "rank", *_SUMMARY, "share", "share_lower"]
_SHARES += ["share_upper", "share_of_births", "probability_largest", "evidence"]
_CONTRASTS = ["place", "name", "other_place", "other_name", *_PERIOD, *_SUMMARY, "probability"]


def share_table(
    draws: xr.Dataset,
    inputs: Inputs,
    sums: Sequence[Group],
    periods: Sequence[Period],
    level: float,
) -> pd.DataFrame:
    """Each part's missing births, their share of the whole's, and its rank among its kind.

    A share is left empty unless the whole is above zero with the probability `level`.
    """
    births, evidence = inputs.covariates["births"], Evidence(inputs)
    assessed = set(draws["risk_place"].values[draws["informative"].values])
    rows = []
    for whole in (group for group in sums if group.kind in WHOLES):
        known = YEARS[births.sel(place=whole.members).notnull().all("place").values]
        spans = list(dict.fromkeys(span for period in periods for span in stretches(known, period)))
        within = np.reshape(
            [(first <= YEARS) & (last >= YEARS) for first, last in spans], (-1, len(YEARS))
        )
        missing, born = {}, {}
        for place in whole.members:
            missing[place] = within @ np.nan_to_num(pooled(girls_missing(draws, births, [place])))
            born[place] = within @ np.nan_to_num(births.sel(place=place).values)
        parts = [g for g in (*single_places(inputs), *sums) if set(g.members) < set(whole.members)]
        for at, span in enumerate(spans):
            total = np.sum([own[at] for own in missing.values()], axis=0)
            has_shares = np.mean(total > 0) >= level
            for kind in dict.fromkeys(part.kind for part in parts):
                own = [part for part in parts if part.kind == kind]
                values = np.array([sum(missing[place][at] for place in p.members) for p in own])
                largest = np.where(values.max(axis=0) > 0, values.argmax(axis=0), -1)
                order = np.lexsort((-values.mean(axis=1), -np.median(values, axis=1)))
                for rank, position in enumerate(order, start=1):
                    part, mine = own[position], values[position]
                    row = {"place": part.place, "name": part.name, "kind": kind, "rank": rank}
                    row |= dict(zip(_PERIOD, span, strict=True))
                    part_born = sum(born[place][at] for place in part.members)
                    row["share_of_births"] = part_born / sum(each[at] for each in born.values())
                    if not assessed.intersection(part.members):
                        rows.append(row | {"evidence": NOT_ASSESSED})
                        continue
                    row |= _summary(mine.round(1), level)
                    if has_shares:
                        row |= _summary(mine[total > 0] / total[total > 0], level, "share")
                    row["probability_largest"] = np.mean(largest == position)
                    row["evidence"] = evidence.of(part.members, *np.array([span]).T)[0]
                    rows.append(row)
    return pd.DataFrame(rows, columns=_SHARES).round(dict.fromkeys(_SUMMARY, 1))


def contrast_table(draws: xr.Dataset, inputs: Inputs, level: float) -> pd.DataFrame:
    """By how much one group's ratio exceeds another's, and the probability that it does.

    Each pair has a row for the mean of the years in which both are observed, and one for the last.
    The group that is higher on that mean comes first.
    """
    observed = inputs.observations.groupby("place").agg({"year_from": "min", "year_to": "max"})
    observed = observed.clip(YEARS[0], YEARS[-1])
    first_year, last_year = observed["year_from"].to_dict(), observed["year_to"].to_dict()
    srb = dict(zip(draws["place"].values, pooled(draws["srb"]), strict=True))
    names, rows = inputs.places["name"].to_dict(), []
    for pair in _pairs(inputs.places[inputs.places.index.isin(observed.index)]):
        first, last = max(first_year[p] for p in pair), min(last_year[p] for p in pair)
        if first > last:
            continue
        years = slice(first - YEARS[0], last - YEARS[0] + 1)
        gaps = srb[pair[0]][years] - srb[pair[1]][years]
        (one, other), gaps = (pair, gaps) if gaps.mean() >= 0 else (pair[::-1], -gaps)
        labels = {
            "place": one,
            "name": names[one],
            "other_place": other,
            "other_name": names[other],
        }
        for start in dict.fromkeys((first, last)):
            gap = gaps[start - first :].mean(axis=0, dtype=float)
            period = {"year_from": start, "year_to": last, "probability": np.mean(gap > 0)}
            rows.append(labels | period | _summary(gap, level))
    return pd.DataFrame(rows, columns=_CONTRASTS)


def _pairs(places: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Those of one parent that differ in one respect: in their province, or in their group."""
    for key in ("whole", "group"):
        for _, alike in places.groupby(["parent", key], sort=False):
            yield from combinations(alike.index, 2)


def _summary(values: np.ndarray, level: float, name: str = "") -> dict[str, float]:
    keys = (name, f"{name}_lower", f"{name}_upper") if name else _SUMMARY
    quantiles = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2])
    return dict(zip(keys, quantiles.tolist(), strict=True))


# The tables of the three scenarios: ratios, and projected missing births.


def scenario_tables(
    draws: xr.Dataset,
    main_estimates: pd.DataFrame,
    inputs: Inputs,
    config: BirthsConfig,
    unobserved: list[str],
) -> dict[str, pd.DataFrame]:
    level, order = config.output.level, draws.indexes["risk_place"]
    by_probability = config.is_ours
    groups = [group for group in single_places(inputs) if group.place in order]
    groups += [
        group
        for group in larger_groups(inputs, config.data.has_all_provinces)
        if group.kind != "region"
    ]
    by_period = _by_period(groups, order, inputs, config)
    estimates, projections = [], []
    for scenario in SCENARIOS:
        chosen, is_first = totals.in_scenario(draws, scenario), scenario == SCENARIOS[0]
        assessed = order.difference(unobserved) if by_probability and is_first else None
        projections += [
            missing_births_table(
                chosen, inputs, own, [period], level, unobserved, period, assessed
            ).assign(scenario=scenario)
            for period, own in by_period.items()
        ]
        # A reported inflation is the same in all, and the published main tables show the first.
        is_main = draws["reported"].values | (is_first and not by_probability)
        own = main_estimates[main_estimates["place"].isin(order[is_main])]
        if not is_main.all():
            # Picking the other places first would copy their draws.
            every = estimate_table(chosen["srb"], inputs, level)
            own = pd.concat([own, every[every["place"].isin(order[~is_main])]])
        own = own.sort_values("place", key=order.get_indexer, kind="stable")
        estimates.append(own.assign(scenario=scenario))
    return {
        "projections": pd.concat(
            [t for t in projections if len(t)] or projections[:1], ignore_index=True
        ),
        "scenario_estimates": pd.concat(estimates, ignore_index=True),
    }


def _by_period(
    groups: list[Group], assessed: pd.Index, inputs: Inputs, config: BirthsConfig
) -> dict[tuple[int, int], list[Group]]:
    """A robust projection starts after the last data of every assessed member of its group."""
    first, last = config.output.projection
    if not config.is_ours:
        return {(first, last): groups}
    observed = inputs.observations.groupby("place")["year_to"].max().reindex(assessed).dropna()
    by_period = defaultdict(list)
    for group in groups:
        own = observed[observed.index.isin(group.members)]
        by_period[int(max([first, *(own + 1)])), last].append(group)
    return by_period


# The label of the main tables, where they do not show the first scenario.
_SHOWN = {"always": "published_2016", "probability": "begun_by_probability"}


def tabulate(posterior: Posterior, inputs: Inputs, config: BirthsConfig) -> dict[str, pd.DataFrame]:
    """Every table but the two that all models share."""
    draws, level = posterior.draws, config.output.level
    norms = posterior.parameters["baseline"].sel(draw=draws["draw"])
    unobserved = draws["risk_place"].values[~draws["informative"].values].tolist()
    of_groups = config.settings.shared_within_parent
    sums = (
        sums_of_groups(inputs, config)
        if of_groups
        else larger_groups(inputs, config.data.has_all_provinces)
    )
    groups = [*single_places(inputs), *sums]
    periods = cumulative_periods(inputs, config)
    by_probability = config.is_ours
    assessed = draws["risk_place"].values[draws["informative"].values] if by_probability else None

    estimates = estimate_table(draws["srb"], inputs, level)
    shown = {
        "estimates": _with_natural_level(estimates, draws, config),
        "aggregates": _aggregates(draws, inputs, sums, level),
        "outliers": _outliers(estimates, draws["srb"], norms, inputs, config),
        "missing_births": missing_births_table(
            draws, inputs, groups, periods, level, unobserved, (FIRST_YEAR, LAST_YEAR), assessed
        ),
    }
    missing, sources = shown["missing_births"], ranked_sources(inputs, config)
    direct, ranks = direct_counts(sources, inputs, _norms(posterior, inputs, config))
    # The others are assessed because their rows are high, so their sum would collect high errors.
    listed = inputs.places["at_risk"][draws["risk_place"].values].to_numpy() | of_groups
    counted = draws["risk_place"].values[
        (listed | draws["reported"].values) & draws["informative"].values
    ]
    missing["direct"] = _direct_sums(
        missing, direct, groups, set(counted) if by_probability else None
    )
    missing["direct_source"] = _direct_sources(missing, sources, ranks, single_places(inputs))
    if by_probability:
        missing["share_not_named"] = share_not_named(missing, draws, inputs, groups)
    if has_groups(inputs.places):
        wholes = shown["aggregates"].query("kind != 'region'")[list(shown["estimates"])]
        if len(wholes):
            shown["estimates"] = pd.concat([shown["estimates"], wholes], ignore_index=True)
    if of_groups:
        shown["shares"] = share_table(draws, inputs, sums, periods, level)
        shown["contrasts"] = contrast_table(draws, inputs, level)
    scenario = _SHOWN.get(config.settings.counts, SCENARIOS[0])
    tables = {name: table.assign(scenario=scenario) for name, table in shown.items()}
    tables |= {
        "inflation": _inflation(draws, inputs, level),
        "baselines": _baselines(draws, inputs, config),
        "residuals": residual_table(posterior, inputs, config),
    }
    if config.is_ours:
        tables["source_errors"] = source_error_table(draws, inputs, config)
    if "register_error" in draws:
        tables["register_errors"] = _register_errors(draws, inputs, config)
    if config.settings.has_scenarios and draws.sizes["risk_place"]:
        tables |= scenario_tables(draws, estimates, inputs, config, unobserved)
    return tables


def _aggregates(draws: xr.Dataset, inputs: Inputs, sums: list[Group], level: float) -> pd.DataFrame:
    """All boys over all girls, in each year for which every member's births are known."""
    births, evidence = inputs.covariates["births"], Evidence(inputs)

    def summary(group: Group) -> pd.DataFrame:
        own = births.sel(place=group.members)
        total = own.sum("place", skipna=False)
        observed = own.sel(place=evidence.has_data[group.members].to_numpy()).sum("place")
        girls = totals.females_born(draws, births, group.members)
        srb = total / girls - 1
        natural = (total - girls) / (girls + girls_missing(draws, births, group.members))
        labels = {"place": group.place, "name": group.name, "kind": group.kind}
        rows = summarise(srb, level).assign(
            **labels,
            evidence=evidence.of(group.members, YEARS, YEARS),
            places=len(group.members),
            data_share=(observed / total).values,
        )
        rows[_NATURAL] = summarise(natural, level, rhat=False)[list(_SUMMARY)]
        return rows.dropna(subset="median")

    parts = in_threads(summary, sums)
    columns = [*ESTIMATE_COLUMNS, "kind", "places", "data_share", *_NATURAL]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def _outliers(
    estimates: pd.DataFrame,
    srb: xr.DataArray,
    norms: xr.DataArray,
    inputs: Inputs,
    config: BirthsConfig,
) -> pd.DataFrame:
    lowest, highest = config.output.normal_range
    tail = (1 - config.output.level) / 2
    norm_of = dict(zip(norms["region"].values, pooled(norms).astype(np.float32), strict=True))
    regions = inputs.places["region"]
    # The interval of a ratio excludes 1 when less than a tail of the draws lies beyond it.
    above_norm = np.concatenate(
        [(own > norm_of[r]).mean(axis=1) for own, r in zip(pooled(srb), regions, strict=True)]
    )
    flags = {
        ("fixed_range", "high"): estimates["lower"] > highest,
        ("fixed_range", "low"): estimates["upper"] < lowest,
        ("regional_norm", "high"): above_norm > 1 - tail,
        ("regional_norm", "low"): above_norm < tail,
    }
    table = pd.concat(
        estimates[flagged].assign(rule=rule, direction=direction)
        for (rule, direction), flagged in flags.items()
    )
    columns = ["place", "name", "year", "rule", "direction", "median", "lower", "upper", "evidence"]
    return table.sort_index(kind="stable")[columns].reset_index(drop=True)


def _inflation(draws: xr.Dataset, inputs: Inputs, level: float) -> pd.DataFrame:
    """Each place's probability of an inflation, and its timing and height if there is one."""
    probability = pooled(draws["probability"])
    places = draws["risk_place"].values
    table = pd.DataFrame(
        {
            "place": places,
            "name": inputs.places["name"][places].to_numpy(),
            "probability": probability.mean(axis=1),
        }
    )
    quantities = dict.fromkeys(("start", "end", "height"), np.full(probability.shape, np.nan))
    if "start" in draws:
        fitted = draws.sel(scenario=SCENARIOS[1]) if "scenario" in draws.dims else draws
        height, *phases = (pooled(fitted[part]) for part in SHAPES)
        start = pooled(fitted["start"])
        quantities = {"start": start, "end": start + sum(phases), "height": height}

    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    for name, values in quantities.items():
        summary = [
            np.quantile(own, shares, weights=np.fmax(chance, 1e-300), method="inverted_cdf")
            for own, chance in zip(values, probability, strict=True)
        ]
        columns = [name, f"{name}_lower", f"{name}_upper"]
        table[columns] = np.reshape(summary, (len(places), 3))
        if name != "height":
            table[columns] = table[columns].round().astype("Int64")
    evidence = np.where(draws["informative"].values, "data", "prior")
    table = table.assign(reported=draws["reported"].values, evidence=evidence)
    if "begun" in draws:
        table["probability_begun"] = pooled(draws["begun"]).mean(axis=1)
        table.loc[table["probability"].isna(), "probability_begun"] = np.nan
        table["at_risk"] = inputs.places["at_risk"][places].to_numpy()
    return table


def _baselines(draws: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> pd.DataFrame:
    table = summarise(draws["national_baseline"], config.output.level)
    table = table.join(inputs.places[["name", "region"]], on="place")
    # All of its groups' rows inform the level that they share.
    has_data = baseline_has_data(inputs, config) | (config.settings.shared_within_parent)
    table["evidence"] = np.where(has_data, "data", "prior")
    return table[["place", "name", "region", "median", "lower", "upper", "rhat", "evidence"]]


def baseline_has_data(inputs: Inputs, config: BirthsConfig) -> pd.Series:
    """For each place, whether any row free of sex selection informs its baseline."""
    rows = inputs.observations
    if config.settings.counts != "excess":
        at_risk = rows["place"].map(inputs.places["at_risk"]).astype(bool)
        rows = rows[~at_risk | (rows["year"] < config.inflation.first_year)]
    has_data = pd.Series(inputs.places.index.isin(rows["place"]), index=inputs.places.index)
    if "baseline_has_data" in inputs.covariates:
        has_data |= inputs.covariates["baseline_has_data"].to_series() == 1
    return has_data


def _register_errors(draws: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> pd.DataFrame:
    """Of the places that have a register. Only the robust variant learns it from inflated years."""
    rows = inputs.observations[inputs.observations["source_type"] == "VR"]
    at_risk = rows["place"].map(inputs.places["at_risk"]).astype(bool) & (not config.is_ours)
    natural = rows[~at_risk | (rows["year"] < config.inflation.first_year)]
    table = summarise(draws["register_error"], config.output.level)
    table.insert(1, "name", table["place"].map(inputs.places["name"]))
    table["evidence"] = np.where(table["place"].isin(natural["place"]), "data", "prior")
    return table[table["place"].isin(rows["place"])].reset_index(drop=True)
