// The page of one place: its facts, chart, observations and yearly estimates.

const curveOf = (place, measure) => place.rows[measure.panel[0]][measure.panel[1]].curves[0];

// Gives a function that draws the chart again, for when the width changes.
function showPlace(place) {
  const heading = html("h2", { tabindex: -1 }, place.name);
  const chart = html("div");
  const allYears = html("input", { type: "checkbox", id: "all-years" });
  const redraw = () => drawChart(chart, place, Number(allYears.checked));
  allYears.addEventListener("change", redraw);
  const offer = html("label", { class: "quiet" }, allYears, ` Show ${DATA.years.join("–")}`);
  const labels = [place.region, place.code].filter((text) => text && text !== place.name);

  byId("place").replaceChildren(
    html("a", { href: "#places", class: "back" }, "← All places"),
    heading,
    html("p", { class: "quiet" }, labels.join(" · ")),
    html("p", {}, place.subtitle),
    place.warning ? html("p", { class: "verdict unsound" }, place.warning) : "",
    factList(place),
    place.spans.length > 1 ? offer : "",
    chart,
    html("h3", {}, "Observations"),
    observationTable(place),
    place.fitted ? yearlyEstimates(place) : "",
  );
  redraw();
  heading.focus({ preventScroll: true });
  return redraw;
}

function factList(place) {
  const facts = Object.entries(place.facts).map(([name, fact]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, fact.text, smallPrint(fact))),
  );
  return html("dl", { class: "facts" }, facts);
}

function plainTable(id, headings, rows) {
  const head = html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text)));
  const table = html("table", { id }, html("thead", {}, head), html("tbody", {}, rows));
  return html("div", { class: "scrolls tall", tabindex: 0 }, table);
}

const smallPrint = ({ detail }) => (detail ? html("small", {}, detail) : "");
const plainCell = (text) => html("td", { class: text.length > 19 ? "long" : "short" }, text);

function observationTable(place) {
  if (!place.observations.length) return html("p", {}, "No data.");
  const rows = place.observations.map(({ kind, cells }) =>
    html("tr", { class: kind }, cells.map(plainCell)),
  );
  const excluded = rows.length - place.fitted;
  const counts = html("p", { class: "quiet" }, `${place.fitted} fitted, ${excluded} excluded.`);
  return html("div", {}, counts, plainTable("observations", DATA.observationHeadings, rows));
}

function yearlyEstimates(place) {
  // Measures that differ only in their flags share a column.
  const byPanel = new Map(DATA.measures.map((measure) => [String(measure.panel), measure]));
  const measures = [...byPanel.values()];
  const rows = curveOf(place, measures[0]).columns.year.map((year) => {
    const cells = measures.map((m) => formatEstimate(estimateIn(curveOf(place, m), year), m.decimals));
    return html("tr", {}, [String(year), ...cells].map(plainCell));
  });
  const table = plainTable("yearly", ["Year", ...measures.map((measure) => measure.label)], rows);
  return html("details", {}, html("summary", {}, "Estimates by year"), table);
}
