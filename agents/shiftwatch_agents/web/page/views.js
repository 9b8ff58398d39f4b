// The parts of the page. Each shows what it is given.

const NEAR_CAP = 0.9;

function showHealth(words, isWell) {
  fill(byId("health"), words);
  byId("health").classList.toggle("ill", !isWell);
}

function showError(words) {
  fill(byId("error"), words);
  byId("error").hidden = !words;
}

function showWorkers(status) {
  const { workers, ready } = status;
  const health =
    ready === workers ? counted(workers, "worker") : `${ready} of ${counted(workers, "worker")}`;
  const lag = status.lag ? `${counted(status.lag, "record")} behind` : "caught up";
  showHealth(`${health} ready, ${lag}`, status.verdict !== "blind");
}

/** The views that this app has. The first is the one that the page opens on. */
function viewsOf({ monitors, has_problems, can_mark, marks }) {
  const has = (what) => monitors.some((monitor) => monitor[what]);
  return [
    has_problems && "problems",
    has("has_incidents") && "incidents",
    has("has_changes") && "changes",
    has("has_incidents") && (can_mark || marks > 0) && "marks",
  ].filter((view) => view);
}

/** An address that names a monitor, a key or an order leads to changes, if there can be any. */
function chosenView(status, { view, problem, incident, monitor, order, search }) {
  if (search) return "changes";
  const named = status.monitors.filter(({ name }) => (monitor ?? name) === name);
  const views = viewsOf(monitor == null ? status : { monitors: named });
  const wanted = [
    problem != null && "problems",
    incident != null && "incidents",
    view,
    (monitor ?? order) != null && "changes",
  ];
  return wanted.find((each) => views.includes(each)) ?? views[0] ?? "changes";
}

function showStatus(status, choice, view) {
  const isChanges = view === "changes";
  fill(byId("app"), status.app);
  const subject = isChanges && choice.key != null ? `${keyName(choice.key)} · ` : "";
  if (isChanges || view === "marks") document.title = `${subject}${status.app} · Shiftwatch`;
  const tabs = viewsOf(status).map((name, place) => {
    const attributes = {
      href: place ? `#view=${name}` : "#",
      "aria-current": name === view && "page",
    };
    return el("a", attributes, name[0].toUpperCase() + name.slice(1));
  });
  fill(byId("views"), tabs);
  byId("views").hidden = tabs.length < 2;
  for (const id of ["search-form", "monitors", "main"]) byId(id).hidden = !isChanges;
  for (const id of ["id-form", "now"]) byId(id).hidden = isChanges || view === "marks";
  byId("marks").hidden = view !== "marks";
  // In a frame, another site could lay a decoy over the buttons.
  document.body.classList.toggle("can-mark", status.can_mark && window === top);
  showMonitors(status, choice);
}

function showMonitors({ monitors, workers }, choice) {
  const tab = (monitor, ...content) => {
    const isCurrent = monitor === choice.monitor && "true";
    const href = linkTo({ monitor, search: choice.search, warming: choice.warming });
    return el("a", { class: "card", href, "aria-current": isCurrent }, content);
  };
  const tabs = monitors.map((monitor) =>
    tab(
      monitor.name,
      el("strong", {}, monitor.name),
      el("span", { class: "muted" }, ` ${monitor.kind}`),
      el("small", {}, monitorFacts(monitor)),
      monitor.keys >= NEAR_CAP * monitor.max_keys * workers &&
        el("small", { class: "warning" }, `At or near max_keys (${whole(monitor.max_keys)})`),
    ),
  );
  const all = tab(
    undefined,
    el("strong", {}, "All"),
    el("small", {}, counted(tabs.length, "monitor")),
  );
  fill(byId("monitors"), tabs.length > 1 && all, tabs);
}

function showChanges({ changes, total, complete }, choice) {
  const items = changes.map((change) => {
    const href = linkTo({ monitor: change.monitor, key: change.key, change: change.id });
    return changeItem(change, href, change.id === choice.change);
  });
  const none = complete ? "No changes so far." : "None among the app's latest changes.";
  fill(byId("changes"), items.length ? items : el("li", { class: "empty" }, none));
  const scope = choice.key != null ? " of this key" : "";
  fill(byId("total"), total > 0 && `${whole(total)}${complete ? "" : " recent"}${scope}`);
}

const charts = new Cards(byId("charts"));

function showCharts(keys, choice) {
  const isLarge = choice.key != null;
  const idOf = ({ monitor, key }) => JSON.stringify([monitor, key, isLarge, choice.order]);
  const make = ({ monitor, key }) =>
    new KeyCard({ href: isLarge ? null : linkTo({ monitor, key }), isLarge });
  byId("charts-section").hidden = !keys.length;
  charts.arrange(keys, idOf, make).forEach((card, i) => card.show(keys[i], choice.change ?? null));
}

class KeyTable {
  constructor(monitor) {
    this.monitor = monitor;
    this.pager = new Pager(`keys.${monitor.name}`);
    this.content = el("div");
    this.root = el(
      "div",
      { class: "card stack" },
      el("h3", {}, monitor.name),
      this.content,
      this.pager.root,
    );
  }

  show({ keys, next, complete }, isFiltered) {
    const head = ["Key", "Estimate", "Events", `Last event (${zoneName()})`].map((name) =>
      el("th", {}, name),
    );
    const body = el(
      "tbody",
      {},
      keys.map((key) => this.#row(key)),
    );
    const none = isFiltered
      ? "No key matches."
      : `No events yet from the topic ${this.monitor.topic}.`;
    fill(
      this.content,
      keys.length
        ? el("table", {}, el("thead", {}, el("tr", {}, head)), body)
        : el("p", { class: "muted" }, none),
      !complete && el("p", { class: "warning" }, "Keys may be missing: a worker is not ready."),
    );
    this.pager.show(next);
  }

  #row(key) {
    const href = linkTo({ monitor: key.monitor, key: key.key });
    const cells = [
      el("a", { href }, el("bdi", {}, keyName(key.key))),
      [describeEstimate(this.monitor.kind, key), key.warming_up && warmingUp()],
      whole(key.events),
      key.updated_at ? moment(key.updated_at) : "–",
    ];
    return el(
      "tr",
      {},
      cells.map((cell) => el("td", {}, cell)),
    );
  }
}
