// Lays the report out from the data inside it, a few charts at a time.

const AT_A_TIME = 20;
const report = JSON.parse(byId("data").textContent);
const board = new Board(byId("board"), "at the end of the file", () => new IncidentCard());
const count = () => Math.max(AT_A_TIME, Number(inAddress().shown) || 0);

const problemCards = new Cards();
const byIncident = new Map(report.incidents.map((each) => [each.id, each]));
const problems = report.problems.map((problem) => ({
  ...problem,
  details: problem.details.map((part) => byIncident.get(part.id) ?? part),
}));

function show() {
  problemCards
    .arrange(
      problems,
      ({ id }) => id,
      () => new ProblemCard(),
    )
    .forEach((card, i) => card.show(problems[i]));
  const incidents = report.incidents.slice(0, count());
  board.show({ ...report, complete: true }, incidents);
  byId("more").hidden = count() >= report.incidents.length;
  const rest = report.total > report.incidents.length ? " Replay with --json to get all." : "";
  const shown = `These are ${incidents.length} of ${counted(report.total, "incident")}.${rest}`;
  fill(byId("left-out"), incidents.length < report.total && shown);
}

const drawn = report.incidents.filter((incident) => incident.chart).length;
const undrawn =
  `Only ${whole(drawn)} of the ${counted(report.total, "incident")} have a chart.` +
  " Replay a shorter part of the file to get the others.";
showWarnings([...report.warnings, ...(drawn < report.total ? [undrawn] : [])]);
byId("problems").append(problemCards.root);
byId("problems").hidden = !problems.length;
board.verdict.after(byId("problems"));
fill(byId("title"), report.title);
byId("more").addEventListener("click", () => go({ shown: count() + AT_A_TIME }));
addEventListener("hashchange", show);
byId("zone").append(zoneChoice(() => (show(), board.draw())));
onThemeChange(() => board.draw());
show();
