"""Inflations of the sex ratio at birth: their shape, and each place's."""

from srbmodel.models.births.report.place import is_robust, scenario_note
from srbmodel.report import rows, words
from srbmodel.report.forest import Column, Forest
from srbmodel.report.results import NothingToDraw, Results


def inflation(results: Results) -> Forest:
    table = results.table("inflation")
    judged = table[table["evidence"] != "prior"].sort_values("probability", ascending=False)
    if judged.empty:
        raise NothingToDraw("has no place at risk with data", file=results.run.path)
    shown = judged[judged["reported"]].sort_values("start", kind="stable")["place"]
    strong = "Named as inflated" if is_robust(results) else "Inflation shown in the estimates"
    which = "the places assessed" if is_robust(results) else "places at risk"
    sections = {
        strong: rows.place_rows(results, "inflation", list(shown)),
        "Evidence too weak": rows.place_rows(
            results, "inflation", list(judged["place"][~judged["reported"]])
        ),
    }
    threshold = results.config["inflation"]["strong_evidence"]
    columns = [Column("Probability", value="probability", guides=[0, threshold])]
    has_timing = judged["start"].notna().any()
    if has_timing:
        columns += [Column(name.title(), value=name) for name in ("start", "end", "height")]
    if results.config["variant"] == "2016":
        columns = columns[1:]
    unjudged = results.listed(table["place"][table["evidence"] == "prior"])
    return Forest(
        title=f"Inflation of the sex ratio at birth in {which}",
        subtitle=f"Timing and height (the rise in the ratio) are medians and {results.interval}s, "
        "given that there is an inflation, past or future."
        if has_timing
        else "",
        sections={heading: own for heading, own in sections.items() if own},
        columns=columns,
        series={"": {}},
        note=words.sentences(
            scenario_note(results),
            f"Also at risk, but with no data to judge by: {unjudged}." if unjudged else "",
        ),
    )
