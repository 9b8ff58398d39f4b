// Times, in UTC or in the reader's own zone. The choice lasts from visit to visit.

const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
let isOwnZone = false;
try {
  isOwnZone = localStorage.getItem("zone") === "own";
} catch {
  // A browser may deny storage, above all to a file.
}

/** A date whose UTC fields are the clock and the calendar of the chosen zone. */
function onClock(time) {
  const date = new Date(time);
  return isOwnZone ? new Date(date - date.getTimezoneOffset() * 60_000) : date;
}

function zoneAt(time) {
  if (!isOwnZone) return "UTC";
  const parts = Intl.DateTimeFormat("en-US", { timeZoneName: "short" }).formatToParts(new Date(time));
  return parts.find(({ type }) => type === "timeZoneName").value;
}

const zoneName = () => (isOwnZone ? OWN_ZONE : "UTC");
const moment = (time) => onClock(time).toISOString().slice(0, 19).replace("T", " ");
const zonedMoment = (time) => `${moment(time).replace(/:00$/, "")} ${zoneAt(time)}`;

/**
 * A record's sentence. It gives the onset in UTC or in the monitor's zone, whose name alone may be
 * ambiguous. So the record's own time takes the place of that clock reading.
 */
function inChosenZone({ summary, started_at }) {
  const onset =
    /(?<=since )(\d{4}-\d\d-\d\d) (\d\d:\d\d)(:\d\d)? (?:[A-Za-z]+(?:[+-]\d\d:\d\d)?|[+-]\d+)/gi;
  const time = Date.parse(started_at);
  return summary.replace(onset, (written, day, clock, seconds) => {
    const minutesAhead = Date.parse(`${day}T${clock}Z`) / 60_000 - Math.floor(time / 60_000);
    const isOnset = Math.abs(minutesAhead) <= 14 * 60 && minutesAhead % 15 === 0;
    return isOnset ? `${moment(time).slice(0, seconds ? 19 : 16)} ${zoneAt(time)}` : written;
  });
}

function zoneChoice(onChange) {
  const change = ({ target }) => {
    isOwnZone = target.value === "own";
    try {
      localStorage.setItem("zone", target.value);
    } catch {
      // Then the choice lasts until the tab closes.
    }
    onChange();
  };
  return el(
    "select",
    { "aria-label": "Time zone", title: `Your zone is ${OWN_ZONE}.`, change },
    el("option", { value: "utc" }, "UTC"),
    el("option", { value: "own", selected: isOwnZone && "" }, "My time"),
  );
}

function duration(ms) {
  const [minutes, seconds] = [Math.round(ms / 60_000), Math.max(0, Math.round(ms / 1000))];
  if (seconds < 120) return `${seconds} s`;
  if (minutes < 120) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.round(minutes / 60)} h` : `${Math.round(minutes / 1440)} days`;
}
