// The page's first view: what is wrong now, or one incident that a link leads to.

const INCIDENTS_PER_PAGE = 10;

let monitorsWithKeys = new Set();
const incidentsPager = new Pager("page", () => scrollTo(0, 0));
const board = new IncidentBoard(byId("board"), {
  when: "now",
  linkTo: ({ id }) => `#${query({ incident: id })}`,
  linkToKey: (monitor, key) => (monitorsWithKeys.has(monitor) ? `#${query({ monitor, key })}` : null),
});

/** An address that names a monitor, a key or an order leads to changes, if there can be any. */
function wantsIncidents({ monitors }, { view, incident, monitor, order }) {
  const named = monitors.filter(({ name }) => (monitor ?? name) === name);
  if (!named.some((each) => each.has_incidents)) return false;
  if (incident != null || view === "incidents") return true;
  return !named.some((each) => each.has_changes) || (view ?? monitor ?? order) == null;
}

async function showIncidents(status, { incident: id, monitor }, fresh) {
  monitorsWithKeys = new Set(withChanges(status).monitors.map(({ name }) => name));
  const isOne = id != null;
  const paging = { limit: isOne ? 1 : INCIDENTS_PER_PAGE, cursor: incidentsPager.cursor };
  const told = (error) => ({ problem: error.message });
  const [page, one] = await fresh(
    Promise.all([
      ask("incidents", { monitor, charts: !isOne, ...paging }),
      isOne && ask("incident", { id }).catch(told),
    ]),
  );
  const incidents = !isOne ? page.incidents : one.problem ? [] : [one];
  const misdated = new Map(status.monitors.map((each) => [each.name, each.misdated]));
  const monitors = page.monitors.map((each) => ({ ...each, misdated: misdated.get(each.name) }));
  board.show({ ...page, monitors, incidents }, { isLarge: isOne, doubt: status.why && status });
  incidentsPager.show(isOne ? null : page.next);
  fill(byId("no-incident"), one.problem);
  byId("no-incident").hidden = !one.problem;
  byId("all-incidents").hidden = !isOne && monitor == null;
  const open = page.monitors.reduce((sum, each) => sum + (each.open ?? 0), 0);
  document.title = `${open ? `(${open}) ` : ""}${status.app} · Shiftwatch`;
}
