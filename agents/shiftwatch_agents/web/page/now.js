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

/** A worker that judges no monitor still reads the records that the others judge. */
function doubtOf({ unreachable, ready, workers, lag }) {
  if (unreachable.length) return `no answer from the worker at ${unreachable.join(", ")}`;
  if (ready < workers) return "a worker is not ready";
  return lag >= FAR_BEHIND ? "the workers are far behind" : null;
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
  board.show({ ...page, incidents }, { isLarge: isOne, doubt: doubtOf(status) });
  incidentsPager.show(isOne ? null : page.next);
  fill(byId("no-incident"), one.problem);
  byId("no-incident").hidden = !one.problem;
  byId("all-incidents").hidden = !isOne && monitor == null;
  const open = page.monitors.reduce((sum, each) => sum + (each.open ?? 0), 0);
  document.title = `${open ? `(${open}) ` : ""}${status.app} · Shiftwatch`;
}
