// The services that a problem hits and their neighbours, with callers above those that they call.

const MOST_SERVICES = 15;
const NODE = { perRow: 3, width: 112, height: 28, pitch: 56, letters: 14 };
const GRAPH_WIDTH = 360;

/** `hit` are the services with an incident, and `cause` is the likeliest one's scope. */
function callGraph(calls, hit, cause) {
  const all = [...new Set([...hit, ...calls.flat()])];
  const isCause = (name) => Object.values(cause).includes(name);
  const shown = all.sort((a, b) => isCause(b) - isCause(a)).slice(0, MOST_SERVICES);
  const edges = calls.filter(([a, b]) => a !== b && shown.includes(a) && shown.includes(b));
  const rows = layers(shown, edges).flatMap((layer) =>
    layer.flatMap((_, i) => (i % NODE.perRow ? [] : [layer.slice(i, i + NODE.perRow)])),
  );
  const places = new Map(
    rows.flatMap((row, down) =>
      row.map((name, i) => [name, [(GRAPH_WIDTH * (i + 0.5)) / row.length, 16 + NODE.pitch * down]]),
    ),
  );
  const roleOf = (name) => (isCause(name) ? "cause" : hit.includes(name) ? "hit" : "well");
  const drawing = el(
    "svg:svg",
    {
      viewBox: `0 0 ${GRAPH_WIDTH} ${NODE.pitch * (rows.length - 1) + 32}`,
      role: "img",
      "aria-label": edges.map(([a, b]) => `${a} calls ${b}`).join("; "),
    },
    edges.map((edge) => {
      const role = edge.every((name) => roleOf(name) !== "well") ? "hit" : "well";
      return arrow(...edge.map((name) => places.get(name)), role);
    }),
    [...places].map(([name, at]) => serviceNode(name, at, roleOf(name))),
  );
  const words = { cause: "likely cause", hit: "has an incident", well: "has none" };
  const roles = Object.keys(words).filter((role) => shown.some((name) => roleOf(name) === role));
  const legend = roles.map((role) => el("span", { class: `swatch ${role}` }, words[role]));
  const rest =
    all.length > shown.length && `${counted(all.length - shown.length, "service")} not drawn`;
  return el("figure", { class: "calls" }, drawing, el("figcaption", { class: "note" }, legend, rest));
}

/** Each lies below all of its callers. A cycle is cut where the fewest calls come in. */
function layers(names, edges) {
  const found = [];
  for (let left = [...names].sort(); left.length;) {
    const callers = (name) => edges.filter(([a, b]) => b === name && left.includes(a)).length;
    const free = left.filter((name) => !callers(name));
    found.push(free.length ? free : [[...left].sort((a, b) => callers(a) - callers(b))[0]]);
    left = left.filter((name) => !found.at(-1).includes(name));
  }
  return found;
}

/** One that would pass behind a service, or that goes up, bends round to the side. */
function arrow([x0, from], [x1, to], role) {
  const down = Math.sign(to - from);
  const [y0, y1] = [from + (down * NODE.height) / 2, to - down * (NODE.height / 2 + 1)];
  const isNext = to - from === NODE.pitch;
  const side = isNext ? 0 : down * (x0 + x1 > GRAPH_WIDTH ? -1 : 1);
  const [start, end] = [x0 + 36 * side, x1 + 36 * side];
  const [bendX, bendY] = [
    (start + end) / 2 + (Math.abs(to - from) > NODE.pitch ? 70 * side : 0),
    (y0 + y1) / 2,
  ];
  const angle = (180 * Math.atan2(y1 - bendY, end - bendX)) / Math.PI;
  return el(
    "svg:g",
    { class: `arrow ${role}` },
    el("svg:path", { d: `M${start} ${y0}Q${bendX} ${bendY} ${end} ${y1}` }),
    el("svg:path", { d: "M-6 -4L0 0L-6 4", transform: `translate(${end} ${y1}) rotate(${angle})` }),
  );
}

function serviceNode(name, [x, y], role) {
  const { width, height, letters } = NODE;
  const all = [...name];
  const short = all.length > letters ? [...all.slice(0, letters - 6), "…", ...all.slice(-5)] : all;
  return el(
    "svg:g",
    { class: `service ${role}` },
    el("svg:title", {}, name),
    el("svg:rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 6 }),
    el("svg:text", { x, y: y + 4.5 }, short.join("")),
  );
}
