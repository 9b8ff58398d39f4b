// A problem's deploys and incidents, in the order in which they began, on one time axis.

const TICK_STEPS = [1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400];
const MOST_TICKS = 5;

const sameDeploy = (a, b) => a.at === b?.at && a.name === b.name && scopeName(a.scope) === scopeName(b.scope);

function endOf(incident) {
  const charted = incident.chart?.times.length ? incidentPlotData(incident).span[1] : 0;
  return Math.max(Date.parse(incident.ended_at ?? incident.at), charted);
}

function timeline(incidents, deploys, blamed) {
  const marks = deploys.map((deploy) => ({
    deploy,
    at: Date.parse(deploy.at),
    sign: sameDeploy(deploy, blamed) ? "deploy blamed" : "deploy",
  }));
  const spans = incidents.map((incident) => ({ incident, at: Date.parse(incident.started_at) }));
  const entries = [...marks, ...spans].sort((a, b) => a.at - b.at);
  const last = Math.max(entries.at(-1).at, ...incidents.map(endOf));
  const length = last - entries[0].at || 60_000;
  const [from, to] = [entries[0].at - length / 3, last + length / 50]; // with some of what was usual
  const place = (time) => (100 * (time - from)) / (to - from);
  const rule = ({ at, sign }) =>
    el("svg:line", { class: sign, x1: `${place(at)}%`, x2: `${place(at)}%`, y1: 0, y2: "100%" });
  const row = (sign, name, at, note, ...drawn) =>
    el(
      "li",
      { class: sign },
      el("div", {}, name),
      el("svg:svg", { "aria-hidden": "true" }, drawn, marks.map(rule)),
      el("div", {}, note, " ", el("small", {}, `${sign.startsWith("deploy") ? "at" : "since"} ${clock(at)}`)),
    );
  const rows = entries.map(({ at, sign, deploy, incident }) => {
    if (incident) {
      const state = hasEnded(incident) ? "ended" : incident.severity;
      return row(state, incidentName(incident), at, latestOf(incident), ...course(incident, place));
    }
    const name = [el("b", {}, `Deploy ${deploy.name ?? ""}`), " ", placeName([deploy.scope])];
    return row(sign, name, at, null, el("svg:circle", { class: sign, cx: `${place(at)}%`, cy: "50%", r: 5 }));
  });
  const axis = el("li", { class: "axis", "aria-hidden": "true" }, el("svg:svg", {}, ticks(from, to, place)));
  return el("ol", { class: "timeline" }, rows, axis);
}

const clock = (time) => moment(time).slice(11).replace(/:00$/, "");

function placeName(scopes) {
  const more = scopes.length > 1 ? `, and ${scopes.length - 1} more` : "";
  return el("small", {}, el("bdi", {}, scopeName(scopes[0] ?? {})), more);
}

function incidentName({ id, monitor, scopes }) {
  return [el("a", { href: linkToIncident(id) }, el("b", {}, monitor)), " ", placeName(scopes)];
}

function latestOf(incident) {
  if (hasEnded(incident)) return el("span", {}, OUTCOMES[incident.outcome] ?? "Resolved");
  const [is, usual] = valuesOf(incident, incident);
  return el("span", {}, el("b", {}, is), el("small", {}, ` usually ${usual}`));
}

/** The stretch that it lasted, and over it its value on a scale of its own. */
function course(incident, place) {
  const [left, right] = [Date.parse(incident.started_at), endOf(incident)].map(place);
  const stretch = el("svg:rect", { x: `${left}%`, width: `${Math.max(right - left, 0.5)}%`, height: "100%" });
  const { times = [], observed, expected } = incident.chart ?? {};
  const seen = [...times.keys()].filter((i) => place(times[i + 1] ?? Infinity) > 0);
  const values = seen.flatMap((i) => [observed[i], expected[i]]).filter((value) => value != null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  // A value holds for its whole bucket.
  const steps = seen.map((i, n) => {
    if (observed[i] == null) return "";
    const [x, y] = [place(times[i]), 88 - (76 * (observed[i] - low)) / (high - low || 1)];
    const end = times[i + 1] ? place(times[i + 1]) : Math.max(x, right);
    return `${n && observed[i - 1] != null ? "L" : "M"}${x.toFixed(2)} ${y.toFixed(1)}H${end.toFixed(2)}`;
  });
  const box = { viewBox: "0 0 100 100", preserveAspectRatio: "none" };
  return [stretch, el("svg:svg", box, el("svg:path", { d: steps.join("") }))];
}

function ticks(from, to, place) {
  const least = (to - from) / MOST_TICKS;
  const step = 1000 * TICK_STEPS.find((each) => 1000 * each >= least) || Math.ceil(least / DAY) * DAY;
  const first = from + step - (onClock(from) % step);
  const times = Array.from({ length: MOST_TICKS }, (_, n) => first + n * step);
  const inside = times.filter((time) => place(time) > 6 && place(time) < 94);
  return timeLabels(inside, step).map((label, i) =>
    el("svg:text", { x: `${place(inside[i])}%`, y: 13 }, label.split("\n")[0]),
  );
}
