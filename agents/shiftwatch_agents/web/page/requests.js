// The API, the paging of its lists, and what the address says of them.

class Refused extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

const ask = (route, parameters = {}) => request(`api/${route}?${query(parameters)}`);

function post(route, body) {
  const headers = { "Content-Type": "application/json" };
  return request(`api/${route}`, { method: "POST", headers, body: JSON.stringify(body) });
}

async function request(address, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  let response, body;
  try {
    const signal = AbortSignal.timeout(30_000);
    response = await fetch(address, { ...options, headers, signal });
    body = await response.json();
  } catch {
    const cause = response ? `answers with status ${response.status}` : "does not answer";
    throw new Refused(0, `The worker ${cause}.`);
  }
  if (!response.ok) throw new Refused(response.status, body.error);
  return body;
}

/** `view`, `problem`, `incident`, `monitor`, `key`, `change`, `order`, `search` and `warming`. */
function chosen() {
  const choice = inAddress();
  return choice.monitor == null ? { ...choice, key: undefined, change: undefined } : choice;
}

/** A link that stays among the changes. */
function linkTo(choice) {
  const { view, order } = chosen();
  const needsView = choice.monitor == null && order == null && !byId("views").hidden;
  return `#${query({ view: needsView || view === "changes" ? "changes" : null, order, ...choice })}`;
}

/** The address has the cursors of all pages so far, since the API cannot page backwards. */
class Pager {
  #next = null;

  constructor(name, onTurn = () => {}) {
    this.name = name;
    const button = (label, turned) => {
      const click = () => (go({ [name]: turned().join("_") || null }), onTurn());
      return el("button", { click }, label);
    };
    this.back = button("Previous", () => this.#cursors.slice(0, -1));
    this.forward = button("Next", () => [...new Set([...this.#cursors, this.#next])]);
    this.root = el("div", { class: "bar", hidden: "" }, this.back, this.forward);
  }

  get #cursors() {
    return inAddress()[this.name]?.split("_") ?? [];
  }

  get cursor() {
    return this.#cursors.at(-1);
  }

  show(next) {
    this.#next = next;
    this.back.disabled = !this.#cursors.length;
    this.forward.disabled = !next;
    this.root.hidden = this.back.disabled && this.forward.disabled;
  }
}
