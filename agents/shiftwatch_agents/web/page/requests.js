// The API, the paging of its lists, and the address bar, which holds what is being looked at.

class Refused extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

function query(parameters) {
  return new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
}

async function ask(route, parameters = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  let response, body;
  try {
    const signal = AbortSignal.timeout(30_000);
    response = await fetch(`api/${route}?${query(parameters)}`, { headers, signal });
    body = await response.json();
  } catch {
    const cause = response ? `answers with status ${response.status}` : "does not answer";
    throw new Refused(0, `The worker ${cause}. What you see may be out of date.`);
  }
  if (!response.ok) throw new Refused(response.status, body.error);
  return body;
}

/** `view`, `incident`, `monitor`, `key`, `change` and `order`, each only if chosen. */
function chosen() {
  const choice = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  return choice.monitor == null ? { ...choice, key: undefined, change: undefined } : choice;
}

/** A link that stays among the changes. */
function linkTo(choice) {
  const { view, order } = chosen();
  const needsView = choice.monitor == null && order == null && !byId("views").hidden;
  return `#${query({ view: needsView || view === "changes" ? "changes" : null, order, ...choice })}`;
}

class Pager {
  #cursors = [];
  #next = null;

  constructor(onTurn) {
    const button = (label, turn) => el("button", { click: () => (turn(), onTurn()) }, label);
    this.back = button("Previous", () => this.#cursors.pop());
    this.forward = button(
      "Next",
      () => this.#next !== this.cursor && this.#cursors.push(this.#next),
    );
    this.root = el("div", { class: "bar", hidden: "" }, this.back, this.forward);
  }

  get cursor() {
    return this.#cursors.at(-1);
  }

  reset() {
    this.#cursors = [];
  }

  show(next) {
    this.#next = next;
    this.back.disabled = !this.#cursors.length;
    this.forward.disabled = !next;
    this.root.hidden = this.back.disabled && this.forward.disabled;
  }
}
