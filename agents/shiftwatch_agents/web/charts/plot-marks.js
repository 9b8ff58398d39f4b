// Draws a chart with uPlot: lines and intervals, then onsets, alarms, pauses and an incident.

const DAY = 86_400_000;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const FONT = "system-ui, sans-serif";
const WIDTH_PER_DATE = 130;
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function drawPlot(target, data, [from, to], currentId, hooks) {
  const axis = {
    stroke: colour("muted"),
    font: `12px ${FONT}`,
    grid: { stroke: colour("grid"), width: 1 },
    ticks: { show: false },
  };
  const xValues = (_, at, ...rest) => (data.isTime ? timeLabels(at, rest[2]) : at.map(whole));
  const yValues = (_, at, ...rest) => at.map((value) => amount(data.kind, value, rest[2] / 10));
  const ySize = (_, labels) => 14 + 7 * Math.max(4, ...(labels ?? []).map((text) => text.length));
  const edge = { stroke: "transparent", points: { show: false } };
  const usual = data.lines.filter((line) => line.expected).map((line) => line.expected);
  const options = {
    width: target.clientWidth,
    height: target.clientHeight,
    ms: 1,
    tzDate: (time) => (isOwnZone ? new Date(time) : uPlot.tzDate(new Date(time), "Etc/UTC")),
    padding: [20, 16, 0, 0],
    legend: { show: false },
    cursor: {
      y: false,
      points: { show: false },
      drag: { setScale: false, dist: 5 },
      bind: { dblclick: () => null },
    },
    scales: {
      x: { time: data.isTime, range: () => [from, to] },
      y: { range: () => valueRange(data, from, to) },
    },
    axes: [
      { ...axis, size: 40, space: 58, values: xValues, ...(data.isTime ? {} : eventAxis(to)) },
      { ...axis, size: ySize, space: 28, values: yValues },
    ],
    series: [
      {},
      ...data.lines.flatMap((line, i) => [
        {
          stroke: colour(`line${i}`),
          width: 1.5,
          spanGaps: data.spansGaps,
          points: lonePoints(line, colour(`line${i}`)),
        },
        { ...edge },
        { ...edge },
      ]),
      ...usual.map(() => ({ ...edge, stroke: colour("muted"), width: 1, dash: [4, 4] })),
    ],
    bands: data.lines.map((line, i) => ({
      series: [3 * i + 3, 3 * i + 2],
      fill: `${colour(line.expected ? "muted" : `line${i}`)}30`,
    })),
    hooks: {
      ...hooks,
      drawClear: [(plot) => data.span && shade(plot, data.span)],
      draw: [(plot) => drawMarks(plot, data, currentId)],
    },
  };
  const columns = data.lines.flatMap((line) => [line.estimate, line.low, line.high]);
  return new uPlot(options, [data.x, ...columns, ...usual], target);
}

/** A value between two gaps has no line to stand on. */
function lonePoints({ estimate }, fill) {
  const isLone = (i) => estimate[i] != null && estimate[i - 1] == null && estimate[i + 1] == null;
  return { show: false, size: 4, fill, filter: () => [...estimate.keys()].filter(isLone) };
}

function shade(plot, span) {
  const { ctx, bbox } = plot;
  const inside = (x) => Math.max(bbox.left, Math.min(bbox.left + bbox.width, x));
  const [left, right] = span.map((time) => inside(plot.valToPos(time, "x", true)));
  ctx.save();
  ctx.fillStyle = `${colour("bad")}26`;
  ctx.fillRect(left, bbox.top, right - left, bbox.height);
  ctx.fillStyle = colour("bad");
  ctx.fillRect(left, bbox.top - 3 * devicePixelRatio, right - left, 3 * devicePixelRatio);
  ctx.restore();
}

function eventAxis(last) {
  const incrs = [...Array(13).keys()].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power));
  return { incrs, space: 24 + 8 * whole(Math.round(last)).length };
}

const dayLabel = (date) => `${MONTHS[date.getUTCMonth()]} ${date.getUTCDate()}`;

/** Each tick's own unit, and below it the next larger one whenever that changes. */
function timeLabels(times, step) {
  const parts = times.map((time) => {
    const date = onClock(time);
    const year = String(date.getUTCFullYear());
    if (step >= 365 * DAY) return [year, ""];
    if (step >= 28 * DAY) return [MONTHS[date.getUTCMonth()], year];
    if (step >= DAY) return [dayLabel(date), year];
    const clock = date.toISOString();
    if (step < 1000) return [clock.slice(16, 23), clock.slice(11, 16)];
    return [clock.slice(11, step < 60_000 ? 19 : 16), dayLabel(date)];
  });
  return parts.map(([own, wider], i) => (wider === parts[i - 1]?.[1] ? own : `${own}\n${wider}`));
}

function drawMarks(plot, data, currentId) {
  const { ctx, bbox } = plot;
  const { min, max } = plot.scales.x;
  const marks = data.marks.filter((mark) => mark.alarm >= min && mark.onset <= max);
  const px = devicePixelRatio;
  const size = (marks.length * 20 * px > bbox.width ? 3 : 4.5) * px;
  const x = (value) => plot.valToPos(value, "x", true);
  const y = (value) => plot.valToPos(value, "y", true);
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, 0, bbox.width, bbox.top + bbox.height + size);
  ctx.clip();
  for (const mark of marks) {
    const isCurrent = mark.change.id === currentId;
    if (mark.after == null || isCurrent) {
      const width = x(mark.alarm) - x(mark.onset);
      ctx.fillStyle = `${colour(isCurrent ? "current" : "muted")}38`;
      ctx.fillRect(x(mark.onset) - 3 * px, bbox.top, width + 6 * px, bbox.height);
    }
    if (mark.after == null) continue;
    ctx.lineWidth = px;
    ctx.strokeStyle = colour(mark.sign);
    ctx.fillStyle = colour("card");
    ctx.beginPath();
    ctx.arc(x(mark.onset), y(mark.before), size * 0.7, 0, 2 * Math.PI);
    ctx.fill();
    ctx.stroke();
  }
  for (const mark of marks.filter((each) => each.after != null)) {
    drawAlarm(ctx, mark.sign, x(mark.alarm), y(mark.after), size);
  }
  ctx.restore();
  if (data.isTime && max - min > 10 * DAY && max - min < 400 * DAY) drawDates(plot, marks, x, y);
}

function drawAlarm(ctx, sign, x, y, size) {
  const corners = {
    up: [
      [0, -1.1],
      [1, 0.8],
      [-1, 0.8],
    ],
    down: [
      [0, 1.1],
      [1, -0.8],
      [-1, -0.8],
    ],
    shift: [
      [0, -1.1],
      [1.1, 0],
      [0, 1.1],
      [-1.1, 0],
    ],
  };
  ctx.fillStyle = colour(sign);
  ctx.beginPath();
  for (const [dx, dy] of corners[sign]) ctx.lineTo(x + dx * size, y + dy * size);
  ctx.fill();
}

/** Over months the axis cannot tell days apart, so the largest changes carry their dates. */
function drawDates({ ctx, bbox }, marks, x, y) {
  const px = devicePixelRatio;
  const taken = [];
  ctx.save();
  Object.assign(ctx, { font: `${11 * px}px ${FONT}`, textAlign: "center", lineJoin: "round" });
  Object.assign(ctx, { fillStyle: colour("text"), strokeStyle: colour("card"), lineWidth: 3 * px });
  ctx.textBaseline = "bottom";
  // A spike is dated by its rise.
  const risesFirst = (a, b) => (a.sign === "down") - (b.sign === "down");
  const tops = largestFirst(marks)
    .sort(risesFirst)
    .map(({ onset, before, after }) => ({
      onset,
      left: x(onset),
      top: y(Math.max(before, after)),
    }));
  for (const { onset, left } of tops) {
    const isOutside = left < bbox.left || left > bbox.left + bbox.width;
    if (isOutside || taken.some((other) => Math.abs(other - left) < 46 * px)) continue;
    const beneath = tops.filter((other) => Math.abs(other.left - left) < 22 * px);
    const height = Math.min(...beneath.map((other) => other.top)) - 7 * px;
    const label = dayLabel(onClock(onset));
    ctx.strokeText(label, left, height);
    ctx.fillText(label, left, height);
    if (taken.push(left) >= bbox.width / px / WIDTH_PER_DATE) break;
  }
  ctx.restore();
}
