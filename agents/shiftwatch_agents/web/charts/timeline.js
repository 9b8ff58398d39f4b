// A problem's deploys and incidents, in the order in which they began, on one time axis.

const TICK_STEPS = [
  1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400,
];
const MOST_TICKS = 5;

const sameDeploy = (a, b) =>
  a.at === b?.at && a.name === b.name && scopeName(a.scope) === scopeName(b.scope);

function timeline(incidents, deploys, blamed, linkTo) {
  const onsets = incidents.map(({ started_at }) => Date.parse(started_at));
  const first = Math.min(...onsets, blamed ? Date.parse(blamed.at) : Infinity);
  const last = Math.max(...incidents.map(endOf), ...deploys.map(({ at }) => Date.parse(at)));
  const length = last - first || 60_000;
  const [from, to] = [first - length / 3, last + length / 50]; // with some of what was usual
  const place = (time) => (100 * (time - from)) / (to - from);
  const marks = deploys.map((deploy) => {
    const [at, sign] = [
      Date.parse(deploy.at),
      sameDeploy(deploy, blamed) ? "deploy blamed" : "deploy",
    ];
    return { deploy, at, sign, x: `${place(at)}%` };
  });
  const rule = ({ sign, x }) => el("svg:line", { class: sign, x1: x, x2: x, y1: 0, y2: "100%" });
  const when = (time) => (length > DAY / 2 ? moment(time).slice(5, 16) : clock(time));
  const row = (sign, name, drawn, ...note) =>
    el(
      "li",
      { class: sign },
      el("div", {}, name),
      el("svg:svg", { "aria-hidden": "true" }, drawn, marks.map(rule)),
      el("div", {}, note),
    );
  const deployRow = ({ deploy, at, sign, x }) => {
    const name = [el("b", {}, `Deploy ${deploy.name}`), " ", placeName([deploy.scope])];
    const dot = el("svg:circle", { class: sign, cx: x, cy: "50%", r: 5 });
    const earlier = el("svg:text", { x: 30, y: "50%", dy: 4 }, "← earlier");
    return [at, row(sign, name, at < from ? earlier : dot, el("small", {}, `at ${when(at)}`))];
  };
  const incidentRow = (incident, i) => {
    const href = linkTo?.(incident.id);
    const name = [
      el(href ? "a" : "span", { href }, el("b", {}, incident.monitor)),
      " ",
      placeName(incident.scopes),
    ];
    const state = hasEnded(incident) ? "ended" : incident.severity;
    const since = el("small", {}, `${hasEnded(incident) ? "began" : "since"} ${when(onsets[i])}`);
    return [onsets[i], row(state, name, course(incident, place), latestOf(incident), " ", since)];
  };
  const rows = [...marks.map(deployRow), ...incidents.map(incidentRow)].sort(([a], [b]) => a - b);
  const axis = el(
    "li",
    { class: "axis", "aria-hidden": "true" },
    el("svg:svg", {}, ticks(from, to, place)),
  );
  return el(
    "ol",
    { class: "timeline" },
    rows.map(([, each]) => each),
    axis,
  );
}

const clock = (time) => moment(time).slice(11).replace(/:00$/, "");

function placeName(scopes) {
  const more = scopes.length > 1 ? `, and ${scopes.length - 1} more` : "";
  return el("small", {}, el("bdi", {}, scopeName(scopes[0] ?? {})), more);
}

function latestOf(incident) {
  if (hasEnded(incident)) return el("span", {}, OUTCOMES[incident.outcome] ?? "Resolved");
  const [is, usual] = valuesOf(incident, incident);
  return el("span", {}, el("b", {}, is), el("small", {}, ` usually ${usual}`));
}

/** The stretch that it lasted, and over it its value on a scale of its own. */
function course(incident, place) {
  const [left, right] = [Date.parse(incident.started_at), endOf(incident)].map(place);
  const stretch = el("svg:rect", {
    x: `${left}%`,
    width: `${Math.max(right - left, 0.5)}%`,
    height: "100%",
  });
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
