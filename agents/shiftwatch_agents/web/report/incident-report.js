// Lays the report out from the data inside it, a few charts at a time.

const AT_A_TIME = 20;
const report = JSON.parse(byId("data").textContent);
const board = new IncidentBoard(byId("board"), { when: "at the end of the file" });
let count = AT_A_TIME;

function show() {
  const incidents = report.incidents.slice(0, count);
  board.show({ ...report, incidents, complete: true });
  byId("more").hidden = count >= report.incidents.length;
  const rest = report.total > report.incidents.length ? " Replay with --json to get all." : "";
  const shown = `These are ${incidents.length} of ${counted(report.total, "incident")}.${rest}`;
  fill(byId("left-out"), incidents.length < report.total && shown);
}

fill(byId("title"), report.title);
byId("more").addEventListener("click", () => ((count += AT_A_TIME), show()));
byId("zone").append(zoneChoice(() => (show(), board.draw())));
onThemeChange(() => board.draw());
show();
