// What is wrong now: the problems, the incidents, or one of either that a link leads to.

const PER_PAGE = 10;

let monitorsWithKeys = new Set();
const nowPager = new Pager("page", () => scrollTo(0, 0));
const linkToProblem = (id) => `#${query({ problem: id })}`;
const linkToIncident = (id) => `#${query({ incident: id })}`;
const linkToKey = (monitor, key) =>
  monitorsWithKeys.has(monitor) ? `#${query({ monitor, key })}` : null;

const board = new Board(byId("board"), "now", ({ id, causes }, isLarge) => {
  const href = isLarge ? null : (causes ? linkToProblem : linkToIncident)(id);
  const options = { href, isLarge, linkToKey, actions: markButtons(id) };
  return new (causes ? ProblemCard : IncidentCard)({ ...options, linkToIncident, linkToProblem });
});

async function showNow(status, choice, view, fresh) {
  monitorsWithKeys = new Set(withChanges(status).monitors.map(({ name }) => name));
  const noun = view === "problems" ? "problem" : "incident";
  const [id, monitor] = [choice[noun], choice.monitor];
  const isLarge = id != null;
  const paging = (list) =>
    list === view && !isLarge ? { limit: PER_PAGE, cursor: nowPager.cursor } : { limit: 1 };
  const charts = view === "incidents" && !isLarge;
  const [incidents, problems, one] = await fresh(
    Promise.all([
      ask("incidents", { monitor, charts, ...paging("incidents") }),
      status.has_problems && monitor == null && ask("problems", paging("problems")),
      isLarge && ask(noun, { id }).catch((error) => ({ error: error.message })),
    ]),
  );
  const page = view === "problems" ? problems : incidents;
  let records = isLarge ? [one].filter(({ error }) => !error) : page[view];
  if (view === "problems" && !isLarge) records = await fresh(Promise.all(records.map(withDetails)));
  const misdated = new Map(status.monitors.map((each) => [each.name, each.misdated]));
  const monitors = incidents.monitors.map((each) => ({ ...each, misdated: misdated.get(each.name) }));
  const isBrief = view === "problems" && (isLarge || problems.open > 0); // the cause comes first
  const doubt = status.why && status;
  board.show({ ...incidents, monitors }, records, { isLarge, isBrief, doubt, problems });
  nowPager.show(isLarge ? null : page.next);
  fill(byId("not-found"), one.error);
  byId("not-found").hidden = !one.error;
  fill(byId("back"), el("a", { href: `#view=${view}` }, `← All ${view}`));
  byId("back").hidden = !isLarge && monitor == null;
  const open = problems.open || monitors.reduce((sum, each) => sum + (each.open ?? 0), 0);
  document.title = `${open ? `(${open}) ` : ""}${status.app} · Shiftwatch`;
}

/** In the list, only an open problem has its timeline and its calls. */
const withDetails = (problem) =>
  hasEnded(problem) ? problem : ask("problem", { id: problem.id }).catch(() => problem);
