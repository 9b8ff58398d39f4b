// The parts of the page. Each shows what it is given.

const NEAR_CAP = 0.9;

function showHealth(words, isWell) {
  fill(byId("health"), words);
  byId("health").classList.toggle("ill", !isWell);
}

function showProblem(words) {
  fill(byId("problem"), words);
  byId("problem").hidden = !words;
}

function showWorkers(status) {
  const { workers, ready } = status;
  const health =
    ready === workers ? counted(workers, "worker") : `${ready} of ${counted(workers, "worker")}`;
  const lag = status.lag ? `${counted(status.lag, "record")} behind` : "caught up";
  showHealth(`${health} ready, ${lag}`, status.verdict !== "blind");
}

function showStatus(status, choice, isNow) {
  fill(byId("app"), status.app);
  const subject = choice.key != null ? `${keyName(choice.key)} · ` : "";
  if (!isNow) document.title = `${subject}${status.app} · Shiftwatch`;
  const has = (what) => status.monitors.some((monitor) => monitor[what]);
  const view = (href, name, isCurrent) =>
    el("a", { href, "aria-current": isCurrent && "page" }, name);
  fill(byId("views"), view("#", "Incidents", isNow), view("#view=changes", "Changes", !isNow));
  byId("views").hidden = !(has("has_incidents") && has("has_changes"));
  byId("search-form").hidden = isNow;
  byId("id-form").hidden = !isNow;
  byId("monitors").hidden = isNow;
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

/** Cards stay while their keys do, and with them their zoom and the keyboard's place. */
class Charts {
  #cards = new Map();

  show(keys, choice) {
    const isLarge = choice.key != null;
    const idOf = ({ monitor, key }) => JSON.stringify([monitor, key, isLarge, choice.order]);
    const wanted = new Set(keys.map(idOf));
    for (const [id, card] of this.#cards) {
      if (wanted.has(id)) continue;
      card.close();
      this.#cards.delete(id);
    }
    byId("charts-section").hidden = !keys.length;
    keys.forEach((key, place) => {
      if (!this.#cards.has(idOf(key))) {
        const href = isLarge ? null : linkTo({ monitor: key.monitor, key: key.key });
        const card = new KeyCard({ href, isLarge });
        this.#cards.set(idOf(key), card);
        byId("charts").insertBefore(card.root, byId("charts").children[place] ?? null);
      }
      this.#cards.get(idOf(key)).show(key, choice.change ?? null);
    });
  }

  draw() {
    this.#cards.forEach((card) => card.draw());
  }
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
