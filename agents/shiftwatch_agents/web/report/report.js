// Lays the report out from the data inside it. A change links to its key's chart.

const report = JSON.parse(byId("data").textContent);
const cards = report.charts.map(() => new KeyCard({ isLarge: report.charts.length === 1 }));
const chartOf = ({ id }) => report.charts.findIndex((key) => key.changes.some((c) => c.id === id));
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

function monitorCard(monitor) {
  const counts = Object.entries({ change: 0, ...monitor.counts });
  return el(
    "div",
    { class: "card" },
    el("strong", {}, monitor.name),
    el("span", { class: "muted" }, ` ${monitor.kind}`),
    el("small", {}, monitorFacts(monitor)),
    el("small", {}, counts.map(([type, count]) => counted(count, type)).join(", ")),
  );
}

function showChoice() {
  const id = inAddress().change;
  const link = (change) => (chartOf(change) < 0 ? null : `#${query({ change: change.id })}`);
  const items = report.changes.map((change) => changeItem(change, link(change), change.id === id));
  fill(byId("changes"), items.length ? items : el("li", { class: "empty" }, "Nothing changed."));
  cards.forEach((card, i) => card.show(report.charts[i], id));
  const chosen = cards[chartOf({ id })];
  chosen?.chart.canvas.focus({ preventScroll: true });
  chosen?.root.scrollIntoView({ block: "nearest" });
}

const found = sum(report.monitors.flatMap((monitor) => Object.values(monitor.counts)));
const keys = sum(report.monitors.map((monitor) => monitor.keys));
fill(byId("title"), report.title);
showWarnings(report.warnings);
fill(byId("monitors"), report.monitors.map(monitorCard));
fill(byId("legend"), chartLegend());
if (found > report.changes.length)
  fill(byId("listed"), `${report.changes.length} of ${whole(found)}`);
if (keys > cards.length) {
  const rest = "Replay with --json to get every change.";
  fill(byId("left-out"), `These are ${cards.length} of ${counted(keys, "key")}. ${rest}`);
}
byId("charts").append(...cards.map((card) => card.root));
byId("zone").append(zoneChoice(showChoice));
showChoice();
keepViewOnClick(byId("changes"), "change");
addEventListener("hashchange", showChoice);
onThemeChange(() => cards.forEach((card) => card.draw()));
