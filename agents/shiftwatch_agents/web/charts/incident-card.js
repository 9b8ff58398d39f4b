// One incident: its sentence, its value against the usual band, and where it is.

const MOST_CANDIDATES = 5;
const OUTCOMES = {
  recovered: "Recovered",
  new_normal: "Has not recovered",
  not_a_fault: "Not a fault",
};

const hasEnded = ({ state }) => state === "resolved";
const shortId = ({ id }) => id.slice(0, 8);
const scopeName = (scope) =>
  Object.entries(scope)
    .map(([field, value]) => `${field} ${value || "(none)"}`)
    .join(", ") || "all traffic";

/** What is drawn. An open incident is shaded up to the end of the latest bucket. */
function incidentPlotData({ kind, unit, chart, started_at, ended_at }) {
  const { times, observed, expected, low, high } = chart;
  const bucket = times.length > 1 ? Math.min(...times.slice(1).map((time, i) => time - times[i])) : 0;
  const from = Date.parse(started_at);
  const to = ended_at ? Date.parse(ended_at) : Math.max(from, times.at(-1) + bucket);
  const lines = [{ name: chart.category, estimate: observed, low, high, expected }];
  return { kind, unit, isTime: true, x: times, lines, marks: [], span: [from, to] };
}

/** Its end; while it is open, the end of the latest bucket. */
function endOf(incident) {
  const charted = incident.chart?.times.length ? incidentPlotData(incident).span[1] : 0;
  return Math.max(Date.parse(incident.ended_at ?? incident.at), charted);
}

/** The line under the sentence of an incident or a problem. `until` is when it was last seen. */
function standingLine(record, until, ...more) {
  const { monitor, severity, reason, muted, labels, started_at, opened_at, ended_at, outcome } =
    record;
  const since = (time) => duration(time - Date.parse(started_at));
  const how = outcome === "new_normal" ? "taken as the new normal" : "ended";
  const course = [
    monitor,
    `began ${zonedMoment(started_at)}`,
    `found after ${since(Date.parse(opened_at))}`,
    ended_at ? `${how} ${zonedMoment(ended_at)}, after ${since(until)}` : `${since(until)} so far`,
    shortId(record),
  ];
  const tags = [severity, reason === "limit" && "beyond its limit", muted && "muted"];
  return el(
    "p",
    {},
    el("span", { class: "state" }, hasEnded(record) ? (OUTCOMES[outcome] ?? "Resolved") : "Open"),
    tags.map((tag) => tag && el("span", { class: "tag" }, tag)),
    Object.entries(labels).map((pair) => el("bdi", { class: "label" }, pair.join("="))),
    el("small", {}, withWholeDates(course.filter((each) => each).join(" · "))),
    more,
  );
}

/** One click selects one whole. They do not give way to newer ones while it is being copied. */
function showExamples(root, { examples }) {
  if (!getSelection().isCollapsed && root.contains(getSelection().anchorNode)) return;
  const quoted = ([field, value]) => [el("small", {}, `${field} `), el("code", {}, value), " "];
  const items = examples.map((each) => el("li", {}, Object.entries(each).flatMap(quoted)));
  fill(root, items.length > 0 && [el("small", {}, "Examples"), el("ul", {}, items)]);
}

/** The observed and the usual value as texts; for a mix, those of one category, which comes third. */
function valuesOf({ kind, unit, chart }, { observed, expected }) {
  const category = chart?.category ?? mostMoved(observed, expected);
  const values = [observed, expected].map((v) => shareOf(v, category) ?? (v == null ? null : 0));
  const suffix = unit && !KINDS[kind].isShare ? ` ${unit}` : "";
  const grain = Math.abs(values[0] - values[1]);
  return [...values.map((v) => amount(kind, v, grain) + (v == null ? "" : suffix)), category];
}

const keyFigure = (value, words) => el("p", {}, el("b", {}, value), " ", el("small", {}, words));

/** The number, and the words that go with it. */
function excessOf({ kind, unit, excess }) {
  const [{ isShare, isTotal }, far] = [KINDS[kind], Math.abs(excess)];
  const size = far >= 1 ? whole(Math.round(far)) : far.toPrecision(2);
  if (!isShare && !isTotal) return [size, "events affected"];
  return [
    isTotal && unit ? `${size} ${unit}` : size,
    `${excess > 0 ? "more" : "less"} than usual in all`,
  ];
}

class IncidentCard {
  #drawn = "";

  /** `linkToKey` and `linkToProblem` give addresses, and `actions` buttons, if there are any. */
  constructor({ href, isLarge, linkToKey, linkToProblem, actions } = {}) {
    Object.assign(this, { href, linkToKey, linkToProblem });
    this.chart = new Chart(isLarge, (data, i) => this.#read(data, i));
    this.title = el("div", { class: "headline" });
    this.facts = el("div", { class: "stack" });
    this.examples = el("div", { class: "examples" });
    this.figure = el("div", {}, this.chart.canvas, this.chart.readout);
    this.noChart = el("p", { class: "muted" }, "No chart was kept.");
    const side = el("div", { class: "facts stack" }, this.facts, this.examples);
    this.root = el(
      "article",
      { class: "card incident" },
      el("header", {}, this.title, this.chart.buttons),
      el("div", { class: "parts" }, this.figure, this.noChart, side),
      actions,
    );
  }

  /** `incident` is as from /api/incident. */
  show(incident) {
    const drawn = JSON.stringify([incident, zoneName()]);
    if (drawn === this.#drawn || this.chart.isDragging) return;
    this.#drawn = drawn;
    const data = incident.chart?.times.length ? incidentPlotData(incident) : null;
    const sentence = withWholeDates(inChosenZone(incident));
    this.root.dataset.state = hasEnded(incident) ? incident.outcome : incident.severity;
    const href = incident.problem && this.linkToProblem?.(incident.problem);
    fill(
      this.title,
      el("h3", {}, this.href ? el("a", { href: this.href }, sentence) : sentence),
      standingLine(
        incident,
        endOf(incident),
        href && el("a", { class: "whole", href }, "Its problem →"),
      ),
    );
    const facts = [this.#figures, this.#places, this.#scopes, this.#keys];
    fill(this.facts, ...facts.map((part) => part.call(this, incident)));
    showExamples(this.examples, incident);
    this.noChart.hidden = Boolean(data);
    this.figure.hidden = this.chart.buttons.hidden = !data;
    const label = `Chart of ${incident.monitor} against its usual band`;
    if (data) this.chart.show(data, shortId(incident), label);
  }

  draw() {
    this.chart.draw();
  }

  close() {
    this.chart.close();
    this.root.remove();
  }

  #figures(incident) {
    const [is, usual, category] = valuesOf(incident, incident);
    const of = category == null ? "" : `${category} `;
    const figures = [
      !hasEnded(incident) && keyFigure(is, `${of}now, usually ${usual}`),
      incident.excess ? keyFigure(...excessOf(incident)) : null,
    ];
    return figures.some((each) => each) && el("div", { class: "figures" }, figures);
  }

  /** The sentence may name only the first few. */
  #places({ scopes }) {
    const places = scopes.map((scope) => el("bdi", {}, scopeName(scope)));
    return scopes.length > 1 && el("p", { class: "places" }, el("small", {}, "Where:"), places);
  }

  #scopes(incident) {
    const { scopes, candidates, chart, observed, expected } = incident;
    const named = new Set(scopes.map(scopeName));
    const together = scopes.length > 1 ? null : scopes[0];
    const shown = candidates?.length
      ? candidates.slice(0, MOST_CANDIDATES)
      : [{ scope: together, observed, expected }];
    const row = ({ scope, ...values }) => {
      const [is, usual, category] = valuesOf(incident, values);
      const note = category != null && el("small", {}, ` (${category})`);
      const words = scope ? scopeName(scope) : "these together";
      const name = el(!scope || named.has(words) ? "strong" : "span", {}, words);
      return el(
        "tr",
        {},
        el("td", {}, el("bdi", {}, name), chart?.category == null && note),
        [is, usual].map((value) => el("td", {}, value)),
      );
    };
    const title = `Scopes considered${chart?.category == null ? "" : `: share of ${chart.category}`}`;
    const head = [title, "Observed", "Usual"].map((name) => el("th", {}, name));
    const body = el("tbody", {}, shown.map(row));
    return el("table", { class: "scopes" }, el("thead", {}, el("tr", {}, head)), body);
  }

  #keys({ monitor, keys, top_keys }) {
    const named = top_keys.filter((key) => key !== "");
    const item = (key) => {
      const href = this.linkToKey?.(monitor, key);
      return el(href ? "a" : "span", { href }, el("bdi", {}, key));
    };
    const among = keys > named.length ? `, of about ${whole(keys)}` : "";
    const title = el("small", {}, `Worst keys${among}:`);
    return named.length > 0 && el("p", { class: "worst" }, title, named.map(item));
  }

  #read({ kind, unit, x, lines: [line] }, i) {
    if (i == null) return incidentLegend(line.name);
    const usual = withInterval(kind, line.expected[i], line.low[i], line.high[i]);
    const grain = (line.high[i] - line.low[i]) / 2;
    const value = line.estimate[i] == null ? "no events" : amount(kind, line.estimate[i], grain);
    const suffix = unit && line.estimate[i] != null && !KINDS[kind].isShare ? ` ${unit}` : "";
    return `${zonedMoment(x[i])}: ${value}${suffix}; usually ${usual}`;
  }
}

/** For a mix, the category whose share is furthest from the usual. */
function mostMoved(observed, expected) {
  const isMix = [observed, expected].some((value) => value != null && typeof value === "object");
  if (!isMix) return null;
  const distance = (name) => Math.abs(shareOf(observed, name) - shareOf(expected, name));
  return Object.keys({ ...observed, ...expected }).sort((a, b) => distance(b) - distance(a))[0];
}

function incidentLegend(category) {
  const entry = (sign, ...words) => el("span", { class: `swatch ${sign}` }, words);
  return el(
    "span",
    { class: "note" },
    category == null ? entry("line0", "observed") : entry("line0", el("bdi", {}, category)),
    entry("usual", "usual"),
    entry("shaded", "incident"),
  );
}
