"""How high the ratio is, whether it has risen, how many girls are missing, and what is in doubt.

Each quantity is worded here once, for the answers, the charts and the table of places alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from srbmodel.core.model import PosteriorDraws
from srbmodel.core.registry import model_of
from srbmodel.inference.summaries import pooled
from srbmodel.report import text, words
from srbmodel.report.results import WORLD, Columns, NothingToDraw, Results, take
from srbmodel.report.sources import (
    CHILDREN,
    OTHER,
    Series,
    kind_of,
    lasting_errors,
    series_name,
    series_of,
)
from srbmodel.report.subject import Answer, Fact

Cells = dict[str, Any]
_TOTALS = ("world", "country", "provinces", "groups")
_UNLIKELY = 0.05
_LEADERS = 3
# A ratio is judged by its mean over so many years. This far above the usual range, it is not
# enough to say that the evidence is weak.
_YEARS_IN_A_MEAN, _FAR_ABOVE = 5, 0.005
# Two counts differ much if one is this many times the other, and beyond the chance of births.
_MUCH, _BEYOND_CHANCE = 1.25, 3
_MOST = 0.9


def counts_by_probability(results: Results) -> bool:
    """Whether a rise counts by its probability, or only from a threshold as in the papers."""
    return "probability_begun" in results.table("inflation")


def assumes_a_rise(results: Results) -> bool:
    """Whether every place at risk is given one, whatever its data."""
    return results.table("estimates")["scenario"].iat[0] == "published_2016"


def probability_column(results: Results) -> str:
    return "probability_begun" if counts_by_probability(results) else "probability"


def probability_label(results: Results) -> str:
    of = "that a rise has begun" if counts_by_probability(results) else "of a rise, past or future"
    return f"Probability {of}"


def probability(results: Results, place: str) -> Fact | None:
    """None where it was not assessed, or is assumed."""
    if not (row := assessment(results, place)) or assumes_a_rise(results):
        return None
    chance, threshold = row[probability_column(results)], results.config["inflation"]
    return Fact(words.probability(chance, below=threshold["strong_evidence"]), chance)


def assessment(results: Results, place: str) -> Cells | None:
    """The place's row of inflation.csv, if it rests on data."""
    row = results.row("inflation", place=place)
    return row if row and row["evidence"] != "prior" else None


def named_places(results: Results) -> list[str]:
    """Those with strong evidence of a rise."""
    if assumes_a_rise(results):
        return []
    rows = (assessment(results, place) for place in results.names)
    return [row["place"] for row in rows if row and row["reported"]]


def natural_level(results: Results, place: str) -> Columns:
    """By year: the estimate less its inflation, or the baseline of a place that has none."""
    rows = results.select("estimates", place=place)
    if "natural" in rows and np.isfinite(rows["natural"].astype(float)).any():
        summary = [rows[key] for key in words.interval_keys("natural")]
    elif (row := assessment(results, place)) and (
        row["reported"] or counts_by_probability(results)
    ):
        # The tables of the published variants, and of earlier releases, lack it.
        stored, tail = results.run.draws, (1 - results.run.level) / 2
        own = stored["srb"].sel(place=place) - stored["inflation"].sel(risk_place=place)
        summary = list(np.quantile(pooled(own.sel(year=rows["year"])), [0.5, tail, 1 - tail], 1))
    else:
        baseline: Any = results.row("baselines", place=place)
        summary = [np.full(len(rows["year"]), baseline[key]) for key in words.interval_keys()]
    return {"year": rows["year"], **dict(zip(words.interval_keys(), summary, strict=True))}


def norm_name(results: Results, place: str) -> str:
    return "national norm" if results.places.at[place, "parent"] else "regional norm"


def annual(rows: Columns) -> Columns:
    """The single years among rows of missing births."""
    rows = take(rows, rows["year_from"] == rows["year_to"])
    return rows | {"year": rows["year_from"]}


def cumulative(results: Results, table: str, place: str, **labels: Any) -> Cells | None:
    """The sum over the longest period that the table has for a place or group, if assessed."""
    rows = results.select(table, place=place, **labels)
    if np.isnan(rows["median"].astype(float)).all():
        return None
    longest = (rows["year_to"] - rows["year_from"]).argmax()
    return {name: column[longest] for name, column in rows.items()}


def ranked(results: Results, table: str, kinds: tuple[str, ...], **labels: Any) -> list[dict]:
    """The `cumulative` row of each place or group of these kinds, the largest first."""
    frame = results.table(table)
    named = frame.loc[frame["kind"].isin(kinds), ["place", "kind"]].drop_duplicates().to_numpy()
    sums = (cumulative(results, table, place, kind=kind, **labels) for place, kind in named)
    return sorted(filter(None, sums), key=lambda row: (-row["median"], -row["upper"]))


def totals(results: Results, table: str, **labels: Any) -> list[dict]:
    """The rows of the world, or else of the countries that provinces make up."""
    if len(results.names) < 2:
        return []
    return ranked(results, table, ("world",), **labels) or ranked(results, table, _TOTALS, **labels)


def period_of(row: Cells) -> str:
    return words.period(row["year_from"], row["year_to"])


def lacking_note(results: Results, total: Cells) -> str:
    """Names the places that a total has no data for, and those that it leaves out."""
    codes = total["lacks_data_for"]
    unobserved = results.listed(codes.split("; ")) if isinstance(codes, str) and codes else ""
    counted = set(results.table("missing_births")["place"].unique())
    left_out = results.listed(p for p in results.names if p not in counted)
    return words.sentences(
        f"The total lacks data for these places at risk: {unobserved}." if unobserved else "",
        f"For want of total births, it leaves out {left_out}."
        if left_out and total["kind"] != "place"
        else "",
    )


def unnamed_note(total: Cells) -> str:
    """How much of a robust sum rests on evidence that is not strong."""
    share = total.get("share_not_named", np.nan)
    if total["kind"] == "place":
        return "The evidence is too weak to name it as inflated." if share > 0 else ""
    if np.isnan(share):
        return ""
    part = f"{100 * share:.0f}%" if share >= 0.005 else "less than 1%"
    return f"Places without strong evidence give {part} of the missing girls."


def short_name(results: Results, name: str) -> str:
    """Without the place that all of a run's groups belong to."""
    wholes = results.places.get("whole_name", results.places["name"]).unique()
    short = name.removeprefix(f"{wholes[0]}, ") if len(wholes) == 1 else name
    return short[:1].upper() + short[1:] if short != name else name


def is_of_groups(results: Results) -> bool:
    return "shares" in results.run.tables


def of_groups(results: Results, table: str) -> pd.DataFrame:
    if not is_of_groups(results):
        raise NothingToDraw("is not a fit of groups", file=results.run.path)
    return results.table(table)


def longest_shares(results: Results) -> pd.DataFrame:
    """The assessed rows of the shares, each for its longest period."""
    table = of_groups(results, "shares").dropna(subset="median")
    length = table["year_to"] - table["year_from"]
    longest = length.groupby([table["place"], table["kind"]]).transform("max")
    return table[length == longest].drop_duplicates(["place", "kind"])


@dataclass(frozen=True)
class Counts:
    """The girls missing in a place or a sum, by the model and by the direct count.

    `model` is a row of missing_births.csv, and `direct` has `count, period, source`. If its years
    hold only a part of the model's count, it has that part as `modelled`.
    """

    model: Cells | None
    direct: Cells | None = None
    differ_much: bool = False

    @property
    def facts(self) -> dict[str, Fact]:
        facts = {}
        if self.model:
            facts[f"{text.MISSING}, {period_of(self.model)}"] = text.count_fact(self.model)
        if self.direct:
            count, detail = self.direct["count"], f"taking {self.direct['source']} as right"
            if self.model and "modelled" in self.direct:
                detail += f"; the model has {words.count(self.direct['modelled'])} in those years"
            told = words.count(count) if count > 0 else "none"
            facts[f"{text.DIRECT}, {self.direct['period']}"] = Fact(told, count, detail)
        return facts


def counts(results: Results, place: str, kind: str = "place") -> Counts:
    rows = results.select("missing_births", place=place, kind=kind)
    model = cumulative(results, "missing_births", place, kind=kind)
    if kind == "place":
        row = assessment(results, place)
        model = model if row and (row["reported"] or counts_by_probability(results)) else None
    if not np.isfinite(rows.get("direct", np.array([])).astype(float)).any():
        return Counts(model)
    longest = (rows["year_to"] - rows["year_from"]).argmax()
    total, years = {name: column[longest] for name, column in rows.items()}, annual(rows)
    years = take(years, (years["year"] >= total["year_from"]) & (years["year"] <= total["year_to"]))
    seen = take(years, np.isfinite(years["direct"].astype(float)))
    if np.isnan(total["direct"]) or not len(seen["year"]):
        return Counts(model)
    first, last, count = seen["year"].min(), seen["year"].max(), len(seen["year"])
    direct = {
        "count": total["direct"],
        "period": f"{count} years of " * bool(count <= last - first) + words.period(first, last),
        "source": _main_source(results, total) + _other_sources(total, seen),
    }
    # The model's count is held against the direct one only for the years that have both.
    in_all, in_seen = np.nansum(years["median"]), np.nansum(seen["median"])
    modelled = model["median"] * (in_seen / in_all if in_all > 0 else 1) if model else 0
    if in_seen < _MOST * in_all:
        direct["modelled"] = modelled
    less, more = sorted([max(modelled, 0), max(total["direct"], 0)])
    born = (results.covariate("births", member) for member in _members(results, place))
    chance = np.sqrt(sum(own["median"][np.isin(own["year"], seen["year"])].sum() for own in born))
    return Counts(model, direct, more > _MUCH * less and more - less > _BEYOND_CHANCE * chance)


def _members(results: Results, code: str) -> list[str]:
    return [code] if code in results.names else results.members(code)


def _main_source(results: Results, total: Cells) -> str:
    if total["kind"] != "place":
        return "each place's main source"
    series = set(series_of(results.select("observed", place=total["place"])))
    for source_type, name in sorted(series):
        if name == total.get("direct_source"):
            is_alone = sum(key[0] == source_type for key in series) == 1
            if is_alone:
                return f"the {series_name(source_type, name)}"
            kind = kind_of(source_type)
            return "the main source" if kind == OTHER else f"the {kind.plural}"
    return "the main source"


def _other_sources(total: Cells, years: Columns) -> str:
    if total["kind"] != "place" or "direct_source" not in total:
        return ""
    others = int((years["direct_source"] != total["direct_source"]).sum())
    return f" and, in {words.counted(others, 'year')}, the next best source" if others else ""


def source_errors(results: Results, place: str) -> dict[Series, Columns]:
    """In boys per girl, and with the ratio that each source has `shown` through its error."""
    estimates, errors = results.select("estimates", place=place), lasting_errors(results, place)
    for own in errors.values():
        ratio = np.interp(own["year"], estimates["year"], estimates["median"])
        own |= {key: ratio * own[key] for key in words.interval_keys()}
        own["shown"] = ratio + own["median"]
    return errors


def _on_record(results: Results, place: str) -> Iterator[tuple[float, int]]:
    """Ratios and their years, of the estimate and each source: over a few years, and in the last.

    A source is taken as the estimate with its lasting error, which leaves out its noise.
    """
    rows = results.select("estimates", place=place, evidence="data")
    for own in (rows | {"shown": rows["median"]}, *source_errors(results, place).values()):
        is_late = own["year"] >= results.config["inflation"]["first_year"]
        years, shown = own["year"][is_late], own["shown"][is_late]
        if length := min(_YEARS_IN_A_MEAN, len(shown)):
            means = np.convolve(shown, np.full(length, 1 / length), "valid")
            yield from zip(means, years[length // 2 :].tolist(), strict=False)
            yield shown[-1], int(years[-1])


def _highest_ratio(results: Results, place: str) -> tuple[float, int]:
    return max(_on_record(results, place), default=(0.0, 0))


def _high_years(results: Results, place: str) -> list[int]:
    usual = results.config["output"]["normal_range"][1]
    return sorted(year for ratio, year in _on_record(results, place) if ratio > usual)


def _above_usual(results: Results, place: str) -> float:
    return _highest_ratio(results, place)[0] - results.config["output"]["normal_range"][1]


def is_undecided(results: Results, place: str, found: Counts) -> bool:
    """Whether the data leave it open if girls are missing, or how many."""
    if (row := assessment(results, place)) and row["reported"]:
        return found.differ_much
    if found.direct and not found.differ_much:
        return False
    is_counted = found.model and found.model["median"] > 0 and not found.direct
    return not is_counted and _above_usual(results, place) > _FAR_ABOVE


def answer(results: Results, place: str | None = None) -> Answer:
    place = place or results.whole
    if place is None:
        listed = f"The sex ratio at birth in {results.listed(results.names, 4)}."
        return text.side_by_side(results, _who_leads(results) or listed, answer)
    if place not in results.names:
        return _of_sum(results, place)
    if place not in results.observed_years:
        return text.no_data(results, place)
    return _of_place(results, place)


def _of_place(results: Results, place: str) -> Answer:
    name, year = results.names[place], results.latest_year(place)
    latest: Any = results.row("estimates", place=place, year=year)
    levels, found = natural_level(results, place), counts(results, place)
    natural = {key: column[levels["year"] == year][0] for key, column in levels.items()}
    beside = f"natural level {words.with_interval(natural, words.per_hundred)}"
    facts = {f"Boys per 100 girls, {year}": text.fact(latest, words.per_hundred, beside)}
    if chance := probability(results, place):
        facts[probability_label(results)] = chance
    if inflation := assessment(results, place):
        facts |= _course(results, place, year, inflation)
    opening = (
        f"In {year}, {words.per_hundred(latest['median'])} boys were born for every 100 girls in "
        f"{name}."
    )
    if is_undecided(results, place, found):
        headline = (
            f"{opening} {_open_question(results, place, found)}\n"
            f"{_why_undecided(results, place, found)}"
        )
    else:
        headline = words.sentences(opening, _verdict(results, place, found))
    cautions = list(_cautions(results, place, found, levels))
    return Answer(name, headline, facts | found.facts, text.basis(results, place), cautions)


def _estimated(total: Cells, where: str = "") -> str:
    count = words.count(total["median"])
    return f"An estimated {count} girls were missing at birth {where}in {period_of(total)}"


def _verdict(results: Results, place: str, found: Counts) -> str:
    inflation, total = assessment(results, place), found.model
    has_count = total is not None and total["median"] >= 1
    if inflation and inflation["reported"]:
        if total is None:
            return "The ratio has been above its natural level."
        return f"{_estimated(total)}." if has_count else "No girls are counted as missing."
    if total and has_count:
        return f"{_estimated(total)}, but the evidence of a rise is not strong."
    if inflation is None:
        return ""
    if inflation[probability_column(results)] < _UNLIKELY and _above_usual(results, place) <= 0:
        return "There is no sign of a rise above the natural level."
    return "The evidence of a rise above the natural level is not strong."


def _open_question(results: Results, place: str, found: Counts) -> str:
    """A doubt that only long-past years raise is not told as one of today."""
    high, last = _high_years(results, place), results.observed_years[place][1]
    is_certain = found.model and found.model["lower"] > 0
    if is_certain or not high or high[-1] > last - text.TREND_YEARS:
        return _both_counts(found)
    return words.sentences(
        f"The ratio has not been above the natural range since {high[-1]}.",
        _both_counts(found, when=f"were missing in {words.period(high[0], high[-1])}"),
    )


def _both_counts(found: Counts, where: str = "", when: str = "are missing") -> str:
    doubt = f"The data cannot tell whether girls {when}{where and ' ' + where.strip()}"
    if not found.direct:
        return f"{doubt}."
    count = found.direct["count"]
    told = words.count(count) if count > 0 else "none"
    direct = f"{told} in {found.direct['period']}"
    if found.model and found.model["lower"] > 0:
        direct = told if found.direct["period"] == period_of(found.model) else direct
        if "modelled" in found.direct:
            return (
                f"{_estimated(found.model, where)}. A direct count gives {direct}, "
                f"where the model has {words.count(found.direct['modelled'])}."
            )
        return f"{_estimated(found.model, where)}, but a direct count gives {direct}."
    model = "the model finds none for certain" if found.model else "the model gives no count"
    if found.model and found.model["upper"] >= 1:
        model = f"the model {words.count_with_interval(found.model)}"
    return f"{doubt}: a direct count gives {direct}, and {model}."


def _why_undecided(results: Results, place: str, found: Counts) -> str:
    low, high = (f"{100 * end:g}" for end in results.config["output"]["normal_range"])
    highest, year = _highest_ratio(results, place)
    kinds = set(map(kind_of, results.select("observed", place=place)["source_type"]))
    natural = (
        "the given ratio" if results.config.get("natural") else f"the {norm_name(results, place)}"
    )
    is_named = found.model is not None and found.model["lower"] > 0
    return words.sentences(
        "The data cannot decide between the model and the direct count." if is_named else "",
        f"Smoothed by the model, the ratio reaches {words.per_hundred(highest)} around {year}, "
        f"and {low} to {high} is natural."
        if not is_named and _above_usual(results, place) > 0
        else "",
        text.describe_conflict(results, place),
        f"The direct count takes {found.direct['source']} as right, and {natural} as the natural "
        "level."
        if found.direct
        else "",
        "A lasting error, such as girls who go unrecorded, looks the same as sex selection, and so "
        "does a high natural level.",
        _what_would_decide(has_children=CHILDREN in kinds),
    )


def _what_would_decide(*, has_children: bool) -> str:
    census = "" if has_children else "a census's children by age and sex, "
    return (
        f"To decide it takes births by birth order, {census}or a check of how completely each sex "
        "is recorded."
    )


def _course(results: Results, place: str, year: int, inflation: Cells) -> dict[str, Fact]:
    """Since when and how high, if the place is named, and its trend unless the rise is over."""
    first = min(results.config["inflation"]["first_year"], year - text.TREND_YEARS)
    own = results.run.draws["srb"].sel(place=place, year=slice(first, year))
    years, draws, facts = own["year"].values, pooled(own), {}
    if inflation["reported"]:
        if np.isfinite(inflation["start"]):
            is_unseen = inflation["start"] < results.observed_years[place][0]
            facts["Start of the rise"] = Fact(
                words.with_interval(inflation, words.year, "start"),
                inflation["start"],
                "before the first data, so mostly assumed" if is_unseen else "",
            )
        facts["Peak so far"] = text.peak(results, years, draws, words.per_hundred)
        if inflation["end_upper"] <= year:
            ended = Fact(words.with_interval(inflation, words.year, "end"), inflation["end"])
            return facts | {"End of the rise": ended}
    return facts | {"Trend now": text.trend(results, years, draws, words.per_hundred)}


def _cautions(results: Results, place: str, found: Counts, natural: Columns) -> Iterator[str]:
    inflation, total = assessment(results, place), found.model
    if inflation is None:
        yield "The model did not assess missing girls here, which is not the same as none."
        return
    if assumes_a_rise(results):
        yield "This model assumes a rise in every place at risk, whatever its data show."
    if inflation["reported"] and not inflation.get("at_risk", True):
        yield (
            "It is not on the list of places at risk of sex selection. Look for other evidence: a "
            "lasting fault in the registration of births would look the same."
        )
    if total is None and inflation["reported"]:
        yield "Missing girls cannot be counted without the total number of births."
    if total is None or total["upper"] <= 0:
        return
    first, last = results.observed_years[place]
    if total["year_to"] > last:
        yield f"The data end in {last}, so the girls missing after that year are projected."
    usual = results.config["output"]["normal_range"][1]
    levels = natural["median"][(natural["year"] >= first) & (natural["year"] <= last)]
    if inflation["reported"] and len(levels) and np.median(levels) > usual:
        yield (
            "The model takes an unusually high ratio as natural here. If part of that comes from "
            "sex selection, more girls are missing."
        )
    yield from _on_total_births(results, [place])


def _on_total_births(results: Results, places: list[str]) -> Iterator[str]:
    for place in places:
        rows = results.select("observations", place=place)
        counted = (rows["males"] + rows["females"]).astype(float)
        births = results.covariate("births", place)["median"]
        # More than a chance match of two numbers.
        if np.isin(counted, births).sum() >= max(min(len(counted), 3), 1):
            yield (
                "The registered births were taken as all births. If some go unregistered, more "
                "girls are missing."
            )
            return


def _of_sum(results: Results, code: str) -> Answer:
    year = results.latest_year(code)
    latest: Any = results.row("aggregates", place=code, year=year)
    where, found = text.in_a_sentence(results, latest), counts(results, code, latest["kind"])
    headline = (
        f"In {year}, {words.per_hundred(latest['median'])} boys were born for every 100 girls in "
        f"{where}."
    )
    covered, projected = text.support(results, latest)
    facts, cautions, total = found.facts, [projected], found.model
    if total and total["upper"] > 0:
        if total["lower"] > 0:
            headline = f"{_estimated(total, f'in {where} ')}."
        labels = {"place": code, "kind": latest["kind"], "year_from": year, "year_to": year}
        if now := results.row("missing_births", **labels):
            facts[f"Missing in {year} alone"] = text.count_fact(now)
        cautions.append(lacking_note(results, total))
        if not results.config["data"]["all_countries"]:
            cautions += _on_total_births(results, list(results.observed_years))
    facts[f"Boys per 100 girls, {year}"] = text.fact(latest, words.per_hundred, covered)
    doubt = _doubt_of_sum(results, code) if found.differ_much else ""
    if doubt:
        both = _both_counts(found, f"in {where} ")
        headline = both if total and total["lower"] > 0 else f"{headline} {both}"
    if code == results.whole:
        if named := len(named_places(results)):
            of_all = f"{named} of {len(results.observed_years)} {text.parts_noun(results)}"
            facts["Strong evidence of a rise in"] = Fact(of_all, named)
        facts |= _largest_share(results) if is_of_groups(results) else {}
        headline = words.sentences(headline, _who_leads(results) if code != WORLD else "")
    headline = "\n".join(filter(None, [headline, doubt]))
    cautions = list(filter(None, cautions))
    return Answer(
        words.region(latest["name"]), headline, facts, text.basis(results, code), cautions
    )


def _largest_share(results: Results) -> dict[str, Fact]:
    """The group with the most missing births, against its share of all births."""
    table = longest_shares(results)
    tops = table[(table["rank"] == 1) & (table["kind"] == "place") & table["share"].notna()]
    return {
        f"Share of the missing: {short_name(results, top['name'])}": Fact(
            words.with_interval(top, "{:.0%}".format, "share"),
            top["share"],
            f"with {top['share_of_births']:.0%} of all births",
        )
        for top in tops.head(1).to_dict("records")
    }


def _doubt_of_sum(results: Results, code: str) -> str:
    """Nothing unless the data leave some member open."""
    gaps = {}
    for place in filter(results.observed_years.__contains__, results.members(code)):
        if (found := counts(results, place)).direct and is_undecided(results, place, found):
            gaps[place] = abs(found.direct["count"] - (found.model or {"median": 0})["median"])
    if not gaps:
        return ""
    widest = results.listed(sorted(gaps, key=lambda place: (-gaps[place], place))[:_LEADERS])
    return words.sentences(
        f"The data cannot decide between the model and the direct count, above all in {widest}.",
        "The direct count takes each place's main source as right, and its norm as the natural "
        "level. A lasting error in a source looks the same as sex selection.",
        _what_would_decide(has_children=True),
    )


def _who_leads(results: Results) -> str:
    """How many places lie clearly above the natural level, and those with the most missing."""
    named, noun = named_places(results), text.parts_noun(results)
    if assumes_a_rise(results) or not any(assessment(results, p) for p in results.names):
        return ""
    of_all = f"Of {len(results.observed_years):,} {noun},"
    if not named:
        return f"{of_all} none has been clearly above the natural level."
    verb = "has" if len(named) == 1 else "have"
    opening = f"{of_all} {len(named):,} {verb} been clearly above the natural level"
    missing = {row["place"]: row for row in ranked(results, "missing_births", ("place",))}
    leaders = [place for place in missing if place in named][:_LEADERS]
    if missing.keys() >= set(named) and (share := _joint_share(results, leaders, missing)):
        names = words.listed(short_name(results, results.names[place]) for place in leaders)
        joint = ":" if len(named) == len(leaders) else ", led by"
        return f"{opening}{joint} {names}, with {share} of the missing girls."
    medians = {p: results.select("estimates", place=p, evidence="data")["median"] for p in named}
    peaks = {place: own.max(initial=0) for place, own in medians.items()}
    highest = sorted(named, key=lambda place: -peaks[place])[:_LEADERS]
    each = (
        f"{short_name(results, results.names[p])} ({words.per_hundred(peaks[p])})" for p in highest
    )
    return f"{opening}. Boys per 100 girls went highest in {words.listed(each)}."


def _joint_share(results: Results, leaders: list[str], missing: dict[str, Cells]) -> str:
    """The median of their share of all places' missing girls, taken draw by draw."""
    run, years = results.run, results.run.inputs.covariates["year"].values
    lost = model_of(run).girls_lost(PosteriorDraws(run.parameters, run.draws), run.inputs)
    sums = {
        place: np.nansum(
            lost(place, None)[(years >= row["year_from"]) & (years <= row["year_to"])], 0
        )
        for place, row in missing.items()
    }
    part, whole = np.sum([sums[place] for place in leaders], 0), np.sum(list(sums.values()), 0)
    return (
        words.share(float(np.median(part[whole > 0] / whole[whole > 0]))) if any(whole > 0) else ""
    )
