// Asks the worker again and again, but only while the page can be seen.

const EVERY_MS = 2000;
const KEYS_EVERY_MS = 6000; // a list of keys costs a worker a pass over all of them
const SILENT_MS = 7000; // a worker waits five seconds for the others
const MOST_CHARTS = 4;
const MOST_MARKS = 500;

const changesPager = new Pager("page", () => byId("changes").scrollTo(0, 0));
let charted = {}; // the keys that have a chart, and the list they were chosen from
let tables = [];
let keysShownAt = 0;
let isPaused = false;
let isLost = false;
let shownAt = null; // when a round last succeeded
let timer, silence;
let round = 0; // answers to an earlier round are dropped

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  // A frozen worker refuses nothing, and a request takes much longer to give up.
  const silent = () => isLost || showLoss(new Refused(0, "The worker does not answer."));
  const fresh = async (promise) => {
    if (mine === round) {
      clearTimeout(silence);
      silence = setTimeout(silent, SILENT_MS);
    }
    const answer = await promise;
    if (mine !== round) throw new Refused(0, "overtaken");
    return answer;
  };
  try {
    await showAll(chosen(), fresh);
  } catch (error) {
    if (!(error instanceof Refused)) reportError(error);
    if (mine !== round) return;
    showLoss(error);
    if (error.status === 401) return askForToken();
  } finally {
    if (mine === round) clearTimeout(silence);
  }
  if (!isPaused && !document.hidden) timer = setTimeout(refresh, EVERY_MS);
}

/** Nothing may stay green that the worker has not just confirmed. */
function showLoss({ status, message }) {
  const health = { 0: "No connection", 401: "Locked", 503: "Not ready" }[status];
  isLost = Boolean(health);
  if (health) showHealth(health, false);
  board.showUnknown(message.replace(/^The/, "the").replace(/\.$/, ""));
  const age = shownAt && isLost ? ` What you see is from ${zonedMoment(shownAt)}.` : "";
  showError(status !== 401 && message + age);
}

async function showAll(choice, fresh) {
  const status = await fresh(ask("status"));
  const search = choice.search ?? "";
  byId("sign-in").hidden = true;
  const view = chosenView(status, choice);
  const isNow = view === "problems" || view === "incidents";
  showStatus(status, choice, view);
  if (!isLost) showWorkers(status);
  if (isNow) await showNow(status, choice, view, fresh);
  else if (view === "marks") showMarks(await fresh(ask("marks", { cursor: marksPager.cursor })));
  else await showChangesAndKeys(withChanges(status), choice, search, fresh);
  [isLost, shownAt] = [false, Date.now()];
  showWorkers(status);
  const missing = status.unreachable.join(", ");
  if (missing) showError(`No answer from the worker at ${missing}, so its part is missing here.`);
  else showError(!isNow && status.why && notKnown(status.why, Date.parse(status.since)));
}

const withChanges = (status) => ({
  ...status,
  monitors: status.monitors.filter((monitor) => monitor.has_changes),
});

async function showChangesAndKeys(status, choice, search, fresh) {
  byId("main").classList.toggle("key-first", choice.key != null || search !== "");
  byId("keys-section").hidden = choice.key != null && !search;
  if (search) showCharts([], choice);
  const parts = await Promise.allSettled([
    showChangesAndCharts(status, choice, search, fresh),
    byId("keys-section").hidden || showKeys(status, choice, search, fresh),
  ]);
  for (const part of await fresh(parts)) if (part.status === "rejected") throw part.reason;
}

async function showChangesAndCharts(status, choice, search, fresh) {
  const { monitor, key, order } = choice;
  const page = await fresh(ask("changes", { monitor, key, order, cursor: changesPager.cursor }));
  showChanges(page, choice);
  changesPager.show(page.next);
  if (search) return;
  // Charts do not give way to others under someone's hand.
  const list = JSON.stringify([monitor, key, order, changesPager.cursor]);
  const isInUse = byId("charts").matches(":hover, :focus-within") && charted.list === list;
  if (!isInUse) charted = { list, keys: keysToChart(status, choice, page.changes) };
  const keys = await fresh(Promise.all(charted.keys.map((each) => withHistory(status, each))));
  const which = order === "largest" ? "Keys that changed most" : "Keys that changed last";
  const back = el("a", { href: linkTo({ monitor }) }, `← All keys of ${monitor}`);
  fill(byId("charts-title"), key != null ? back : which);
  showCharts(keys, choice);
}

/** The first keys of the list, from as many monitors as it has, in an order that holds still. */
function keysToChart({ monitors }, choice, changes) {
  if (choice.key != null) return [{ monitor: choice.monitor, key: choice.key }];
  const keysOf = ({ name }) => [
    ...new Set(changes.filter((c) => c.monitor === name).map((c) => c.key)),
  ];
  const candidates = monitors.flatMap((monitor, place) =>
    keysOf(monitor).map((key, rank) => ({ monitor: monitor.name, key, place, rank })),
  );
  const first = candidates.sort((a, b) => a.rank - b.rank).slice(0, MOST_CHARTS);
  return first.sort((a, b) => a.place - b.place || (a.key < b.key ? -1 : 1));
}

/** What goes wrong with one key is told on its card. */
async function withHistory({ monitors }, { monitor, key }) {
  const told = (error) => ({ error: error.message, changes: [] });
  const [found, { changes }] = await Promise.all([
    ask("key", { monitor, key }).catch(told),
    ask("changes", { monitor, key, limit: MOST_MARKS }).catch(told),
  ]);
  const { kind } = monitors.find((each) => each.name === monitor);
  return { ...found, monitor, key, kind, changes };
}

async function showKeys({ monitors }, choice, search, fresh) {
  if (Date.now() - keysShownAt < KEYS_EVERY_MS) return;
  const shown = monitors.filter(({ name }) => (choice.monitor ?? name) === name);
  const names = (list) => JSON.stringify(list.map(({ name }) => name));
  if (names(shown) !== names(tables.map((table) => table.monitor))) {
    tables = shown.map((monitor) => new KeyTable(monitor));
    byId("keys").replaceChildren(...tables.map((table) => table.root));
  }
  const filter = { search, warming_up: choice.warming != null, limit: shown.length > 1 ? 5 : 20 };
  const asked = tables.map(({ monitor, pager }) =>
    ask("keys", { ...filter, monitor: monitor.name, cursor: pager.cursor }),
  );
  const pages = await fresh(Promise.all(asked));
  tables.forEach((table, i) => table.show(pages[i], search || filter.warming_up));
  // Empty tables would push a match out of sight.
  const hasMatch = search && pages.some((page) => page.keys.length);
  tables.forEach(
    (table, i) => (table.root.hidden = hasMatch && pages[i].complete && !pages[i].keys.length),
  );
  fill(byId("keys-title"), search ? `Keys that contain “${search}”` : "Keys");
  keysShownAt = Date.now();
}

function refreshAll() {
  keysShownAt = 0;
  return refresh();
}

/** What the controls say of the keys, from their first pages on. */
function keyFilter() {
  const pages = Object.keys(inAddress()).filter((name) => name.startsWith("keys."));
  const filter = { search: byId("search").value || null, warming: byId("warming").checked || null };
  return { ...Object.fromEntries(pages.map((name) => [name, null])), ...filter };
}

/** A search is one step in the browser's history, however many keys are pressed. */
function searchKeys() {
  clearTimeout(typing);
  const isNew = chosen().search == null && byId("search").value !== "";
  (isNew ? go : amend)(keyFilter());
  return refreshAll();
}

function askForToken() {
  fill(byId("refused"), sessionStorage.getItem("token") && "That is not the token.");
  byId("sign-in").hidden = false;
  byId("token").focus();
}

function on(id, type, action) {
  byId(id).addEventListener(type, (event) => {
    if (type === "submit") event.preventDefault();
    action(event);
  });
}

let typing;
on("search", "input", () => {
  clearTimeout(typing);
  typing = setTimeout(searchKeys, 200);
});
on("search-form", "submit", async () => {
  await searchKeys();
  const links = byId("search").value ? byId("keys").querySelectorAll("td a") : [];
  if (links.length === 1) links[0].click();
  else links[0]?.focus();
});
on("id-form", "submit", async () => {
  const id = byId("incident-id").value.trim();
  const problem = await ask("problem", { id }).catch(() => null);
  location.hash = query(problem ? { problem: id } : { incident: id });
  byId("id-form").reset();
});
keepViewOnClick(byId("changes"), "change", ({ monitor, key }) => {
  const choice = chosen();
  return monitor === choice.monitor && key === choice.key && !choice.search;
});
on("warming", "change", () => go(keyFilter()));
on("order", "change", () => go({ order: byId("order").value, page: null }));
on("pause", "click", () => {
  isPaused = !isPaused;
  fill(byId("pause"), isPaused ? "Resume" : "Pause");
  if (isPaused) clearTimeout(timer);
  else refreshAll();
});
on("sign-in", "submit", () => {
  // A header cannot hold other characters, and neither can the right token.
  sessionStorage.setItem(
    "token",
    byId("token")
      .value.trim()
      .replace(/[^ -~]/g, "?"),
  );
  refreshAll();
});

let lookedAt;
async function navigate({ isFirst } = {}) {
  const { problem, incident, monitor, key, change, order, search, warming } = chosen();
  clearTimeout(typing);
  byId("search").value = search ?? "";
  byId("warming").checked = warming != null;
  byId("order").value = order ?? "latest";
  const subject = JSON.stringify([problem, incident, monitor, key, change, search]);
  const isNewSubject = subject !== lookedAt;
  lookedAt = subject;
  await refreshAll();
  if (!isNewSubject) return;
  const tab = byId("monitors").querySelector("[aria-current]");
  byId("monitors").scrollLeft = tab ? tab.offsetLeft - byId("monitors").clientWidth / 4 : 0;
  if ((problem ?? incident) != null) scrollTo(0, 0);
  if (key == null || search || isFirst) return;
  byId("charts").querySelector(".plot")?.focus({ preventScroll: true });
  byId("charts-section").scrollIntoView({ block: "nearest" });
}

addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", () => document.hidden || isPaused || refreshAll());
onThemeChange(() => (charts.draw(), board.draw()));
byId("zone").append(zoneChoice(refreshAll));
byId("now-pager").append(nowPager.root);
byId("marks").append(marksPager.root);
fill(byId("legend"), chartLegend());
byId("changes-pager").append(changesPager.root);
navigate({ isFirst: true });
