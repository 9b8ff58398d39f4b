// One incident: its sentence, its value against the usual band, and where it is.

const MOST_CANDIDATES = 5;
const OUTCOMES = { recovered: "Recovered", new_normal: "Has not recovered" };

const shortId = ({ id }) => id.slice(0, 8);
const scopeName = (scope) =>
  Object.entries(scope)
    .map(([field, value]) => `${field} ${value || "(none)"}`)
    .join(", ") || "all traffic";

/** What is drawn. An open incident is shaded up to the end of the latest bucket. */
function incidentPlotData({ kind, chart, started_at, ended_at }) {
  const { times, observed, expected, low, high } = chart;
  const bucket = times.length > 1 ? Math.min(...times.slice(1).map((time, i) => time - times[i])) : 0;
  const from = Date.parse(started_at);
  const to = ended_at ? Date.parse(ended_at) : Math.max(from, times.at(-1) + bucket);
  const lines = [{ name: chart.category, estimate: observed, low, high, expected }];
  return { kind, isTime: true, x: times, lines, marks: [], span: [from, to] };
}

class IncidentCard {
  #drawn = "";

  constructor({ href, isLarge, linkToKey }) {
    Object.assign(this, { href, linkToKey });
    this.chart = new Chart(isLarge, (data, i) => this.#read(data, i));
    this.title = el("div", { class: "headline" });
    this.facts = el("div", { class: "facts stack" });
    this.figure = el("div", {}, this.chart.canvas, this.chart.readout);
    this.noChart = el("p", { class: "muted" }, "No chart was kept.");
    this.root = el(
      "article",
      { class: "card incident" },
      el("header", {}, this.title, this.chart.buttons),
      el("div", { class: "parts" }, this.figure, this.noChart, this.facts),
    );
  }

  /** `incident` is as from /api/incident. */
  show(incident) {
    const drawn = JSON.stringify([incident, zoneName()]);
    if (drawn === this.#drawn || this.chart.isDragging) return;
    this.#drawn = drawn;
    const isOpen = incident.state !== "resolved";
    const data = incident.chart?.times.length ? incidentPlotData(incident) : null;
    const sentence = withWholeDates(inChosenZone(incident));
    this.root.dataset.state = isOpen ? incident.severity : incident.outcome;
    const { severity, reason, muted } = incident;
    const tags = [severity, reason === "limit" && "beyond its limit", muted && "muted"];
    fill(
      this.title,
      el("h3", {}, this.href ? el("a", { href: this.href }, sentence) : sentence),
      el(
        "p",
        {},
        el("span", { class: "state" }, isOpen ? "Open" : (OUTCOMES[incident.outcome] ?? "Resolved")),
        tags.map((tag) => tag && el("span", { class: "tag" }, tag)),
        el("small", {}, withWholeDates(this.#course(incident, data))),
      ),
    );
    fill(this.facts, this.#places(incident), this.#scopes(incident), this.#keys(incident));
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

  #course(incident, data) {
    const { monitor, started_at, opened_at, ended_at, at, outcome } = incident;
    const until = Date.parse(ended_at ?? at);
    const length = duration(Math.max(until, data?.span[1] ?? until) - Date.parse(started_at));
    const found = `found after ${duration(Date.parse(opened_at) - Date.parse(started_at))}`;
    const how = outcome === "new_normal" ? "taken as the new normal" : "ended";
    const end = ended_at ? `${how} ${zonedMoment(ended_at)}, after ${length}` : `${length} so far`;
    return [monitor, `began ${zonedMoment(started_at)}`, found, end, shortId(incident)].join(" · ");
  }

  /** The sentence may name only the first few. */
  #places({ scopes }) {
    const places = scopes.map((scope) => el("bdi", {}, scopeName(scope)));
    return scopes.length > 1 && el("p", { class: "places" }, el("small", {}, "Where:"), places);
  }

  #scopes({ kind, scopes, candidates, chart, observed, expected }) {
    const named = new Set(scopes.map(scopeName));
    const together = scopes.length > 1 ? null : scopes[0];
    const shown = candidates?.length
      ? candidates.slice(0, MOST_CANDIDATES)
      : [{ scope: together, observed, expected }];
    const row = ({ scope, observed, expected }) => {
      const category = chart?.category ?? mostMoved(observed, expected);
      const [is, usual] = [observed, expected].map(
        (value) => shareOf(value, category) ?? (value == null ? null : 0),
      );
      const note = category != null && el("small", {}, ` (${category})`);
      const grain = Math.abs(is - usual);
      const words = scope ? scopeName(scope) : "these together";
      const name = el(!scope || named.has(words) ? "strong" : "span", {}, words);
      return el(
        "tr",
        {},
        el("td", {}, el("bdi", {}, name), chart?.category == null && note),
        [is, usual].map((value) => el("td", {}, amount(kind, value, grain))),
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

  #read({ kind, x, lines: [line] }, i) {
    if (i == null) return incidentLegend(line.name);
    const usual = withInterval(kind, line.expected[i], line.low[i], line.high[i]);
    const grain = (line.high[i] - line.low[i]) / 2;
    const value = line.estimate[i] == null ? "no events" : amount(kind, line.estimate[i], grain);
    return `${zonedMoment(x[i])}: ${value}; usually ${usual}`;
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
