// Turns a key's history and its changes into what is drawn: x values, lines and marks.

const MOST_LINES = 6;
const WILD_EVENTS = 30; // a key's first estimates swing widely, and would look like a spike

function plotData({ kind, history, changes, estimate: latest }, currentId) {
  const points = history ?? { events: [], times: [], lines: [] };
  const isTime = hasUsefulTimes(points, changes);
  const isMix = KINDS[kind].hasCategories;
  const names = isMix ? categories(points.lines, changes, latest, currentId) : [null];
  const marks = changes.map((change) => markOf(change, isTime, names)).filter((mark) => mark);
  marks.sort((a, b) => a.alarm - b.alarm);
  // A late event would make the line run backwards.
  const own = isTime ? [...points.times].sort((a, b) => a - b) : points.events;
  const wild = Math.min(WILD_EVENTS, points.events.at(-1) / 20);
  const sampled = own.map((x, index) => ({ x, index })).filter((_, i) => points.events[i] >= wild);
  const all = [...reportedPoints(marks, own, points.lines), ...sampled].sort((a, b) => a.x - b.x);
  const lines = names.map((name) => {
    const line = points.lines.find((each) => each.category === name);
    const part = (field) => all.map(({ index }) => line?.[field][index] ?? null);
    // A small category is recorded only once it has moved. Its change says where it was before.
    const before = (x) => (isMix ? marks.find((mark) => mark.onset >= x)?.change.before : null);
    const estimate = all.map(
      ({ x, index, value }) => line?.estimate[index] ?? shareOf(value ?? before(x), name),
    );
    return { name, estimate, low: part("low"), high: part("high") };
  });
  const reported = all.filter(({ x }) => x < (own[0] ?? Infinity)).length;
  return { kind, isTime, x: all.map(({ x }) => x), lines, marks, reported, spansGaps: true };
}

function hasUsefulTimes({ times }, changes) {
  if (!times || changes.some((change) => !change.detected_at)) return false;
  // Events sent in one burst may all carry the same timestamp.
  return times.length < 2 || new Set(times).size > Math.min(times.length / 2, 4);
}

function markOf(change, isTime, names) {
  if (change.type === "warning" || (change.type !== "change" && !isTime)) return null;
  const size = (name) => Math.abs(shareOf(change.after, name) - shareOf(change.before, name));
  const category = [...names].sort((a, b) => size(b) - size(a))[0];
  const first = change.events - change.evidence.events_since_start + 1;
  return {
    change,
    category,
    sign: signOf(change),
    onset: isTime ? Date.parse(change.started_at) : first,
    alarm: isTime ? Date.parse(change.detected_at) : change.events,
    before: shareOf(change.before, category),
    after: shareOf(change.after, category),
  };
}

function shareOf(value, category) {
  if (value == null || category == null) return value ?? null;
  return Object.hasOwn(value, category) ? value[category] : null;
}

/**
 * Where the history does not reach, the changes still say what the estimate was. And a line that
 * went straight from one point to the next would seem to move before the onset.
 */
function reportedPoints(marks, own, lines) {
  const points = [];
  for (const mark of marks.filter((each) => each.after != null)) {
    const { change, onset, alarm } = mark;
    const line = lines.find((each) => each.category === mark.category);
    const last = line?.estimate[own.findLastIndex((x) => x < onset)] ?? mark.before;
    const hasMoved = Math.abs(last - mark.after) < Math.abs(last - mark.before);
    const follows = onset >= (points.at(-1)?.x ?? -Infinity);
    if (follows && !hasMoved) points.push({ x: onset, value: change.before });
    if (alarm < (own[0] ?? Infinity)) points.push({ x: alarm, value: change.after });
  }
  return points;
}

/**
 * Those that moved most. If there is no room for all, the others are left out, as large ones would
 * flatten them. By name, so that each keeps its colour.
 */
function categories(lines, changes, latest, currentId) {
  const real = changes.filter(({ type }) => type === "change").sort((a, b) => a.events - b.events);
  // A change's `after` rests on few events. What comes next says better where the shares went.
  const mixes = [...real.map(({ before }) => before), latest ?? real.at(-1)?.after ?? {}];
  const at = real.findIndex(({ id }) => id === currentId);
  const moved = [...movedBetween(at < 0 ? [] : mixes.slice(at, at + 2)), ...movedBetween(mixes)];
  const peak = (line) => Math.max(...line.estimate);
  const largest = [...lines].sort((a, b) => peak(b) - peak(a)).map((line) => line.category);
  const isCrowded = moved.length > 0 && Object.keys(mixes.at(-1)).length > MOST_LINES;
  return [...new Set([...moved, ...(isCrowded ? [] : largest)])].slice(0, MOST_LINES).sort();
}

/** The categories whose shares differ at least a third as much as any, the most first. */
function movedBetween(mixes) {
  const spreads = Object.keys(mixes.at(-1) ?? {}).map((name) => {
    const shares = mixes.map((mix) => shareOf(mix, name)).filter((share) => share != null);
    return { name, spread: Math.max(...shares) - Math.min(...shares) };
  });
  spreads.sort((a, b) => b.spread - a.spread);
  return spreads.filter(({ spread }) => spread > spreads[0].spread / 3).map(({ name }) => name);
}

function largestFirst(marks) {
  const size = (mark) => Math.abs(mark.after - mark.before);
  return marks.filter((mark) => mark.after != null).sort((a, b) => size(b) - size(a));
}

function nearest(values, wanted) {
  const distance = (i) => Math.abs(values[i] - wanted);
  return values.reduce((best, _, i) => (distance(i) <= distance(best) ? i : best), 0);
}

/** The height that shows all estimates between `from` and `to`, and their usual interval. */
function valueRange({ kind, x, lines, marks }, from, to) {
  const isSeen = (i) => (x[i + 1] ?? x[i]) >= from && (x[i - 1] ?? x[i]) <= to;
  const seen = [...x.keys()].filter(isSeen);
  const known = (part) => seen.map((i) => part[i]).filter((value) => value != null);
  const median = (part) => known(part).sort((a, b) => a - b)[known(part).length >> 1];
  const values = [
    ...lines.flatMap((line) => [...known(line.estimate), median(line.low), median(line.high)]),
    ...lines.flatMap((line) => known(line.expected ?? [])),
    ...marks.filter((m) => m.alarm >= from && m.onset <= to).flatMap((m) => [m.before, m.after]),
  ].filter((value) => value != null);
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = 0.08 * (high - low || Math.abs(high) || 1);
  if (!KINDS[kind].isShare) return [low - room, high + room];
  // A share starts at zero, unless that would squeeze it into the upper half.
  return [low < high / 2 ? 0 : Math.max(0, low - room), Math.min(1, high + room)];
}
