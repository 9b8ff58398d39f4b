// Elements and numbers. Users' text reaches the document through `el` alone, as text.

function el(tag, attributes = {}, ...children) {
  const element = tag.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4))
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  const shown = children.flat().filter((child) => child != null && child !== false);
  element.append(...shown.map((child) => (child instanceof Node ? child : visible(child))));
  return element;
}

const byId = (id) => document.getElementById(id);

/** Spells out what would hide, or turn the rest of the sentence round. */
function visible(text) {
  const hidden = /[\p{Cc}\u061c\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/gu;
  return String(text).replace(hidden, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Replaces the children only if they differ, and keeps the keyboard on the same link. */
function fill(parent, ...children) {
  const fresh = [...el("div", {}, ...children).childNodes];
  const old = parent.childNodes;
  if (fresh.length === old.length && fresh.every((node, i) => node.isEqualNode(old[i]))) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.href;
  parent.replaceChildren(...fresh);
  const links = focused ? [...parent.querySelectorAll("a")] : [];
  links.find((link) => link.href === focused)?.focus({ preventScroll: true });
}

const whole = (number) => number.toLocaleString("en-US");
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const keyName = (key) => (key === "" ? "all events" : key);

/** With enough digits to show a difference of `grain`, and what a share lacks to 100%. */
function amount(kind, value, grain = 0) {
  if (value == null) return "–";
  const size = Math.abs(value);
  const digitsFor = (step) =>
    step > 0 ? Math.floor(Math.log10(size)) - Math.floor(Math.log10(step)) + 1 : 0;
  const needed = Math.max(digitsFor(grain), KINDS[kind].isShare ? digitsFor((1 - size) / 10) : 0);
  const isExtreme = size >= 1e15 || (size > 0 && size < 1e-6);
  return value.toLocaleString("en-US", {
    style: KINDS[kind].isShare ? "percent" : "decimal",
    notation: isExtreme ? "scientific" : "standard",
    maximumSignificantDigits: Math.min(15, Math.max(KINDS[kind].isShare ? 2 : 3, needed)),
  });
}

function withInterval(kind, estimate, low, high) {
  if (low == null || high == null) return amount(kind, estimate);
  const [middle, from, to] = [estimate, low, high].map((v) => amount(kind, v, (high - low) / 2));
  return `${middle} (${from} to ${to})`;
}

/** A key's estimate in words. For a mix, its largest categories. */
function describeEstimate(kind, { estimate, low, high }) {
  if (estimate == null) return "no estimate";
  if (!KINDS[kind].hasCategories) return withInterval(kind, estimate, low, high);
  const largest = Object.entries(estimate).sort((a, b) => b[1] - a[1]);
  const named = largest.slice(0, 3).map(([name, share]) => `${name} ${amount(kind, share)}`);
  return named.join(", ") + (largest.length > 3 ? ", …" : "");
}

function warmingUp() {
  const title = "It has had too few events for its estimate to mean much.";
  return el("span", { class: "tag", title }, "warming up");
}

const SIGNS = { up: "▲", down: "▼", shift: "◆", warning: "!", silence: "■", return: "●" };
const signOf = (change) => (change.type === "change" ? (change.direction ?? "shift") : change.type);

/** A browser would break a line at a date's hyphens. */
function withWholeDates(sentence) {
  const parts = sentence.split(/(\d{4}-\d\d-\d\d)/);
  return parts.map((part, i) => (i % 2 ? el("span", { class: "date" }, part) : part));
}

/** One entry of a list of changes. Without `href` it is no link. */
function changeItem(change, href, isCurrent = false) {
  const sign = signOf(change);
  const when = change.detected_at ? `${moment(change.detected_at)} ·` : "at";
  const content = [
    el("span", { class: `sign ${sign}`, "aria-hidden": "true" }, SIGNS[sign]),
    el("span", { class: "sentence" }, withWholeDates(inChosenZone(change))),
    el("small", {}, `Reported ${when} event ${whole(change.events)}`),
  ];
  const attributes = { class: "change", href, "aria-current": isCurrent && "true" };
  return el("li", {}, el(href ? "a" : "div", attributes, content));
}

/** What a report's results leave out. */
function showWarnings(lines) {
  fill(
    byId("warnings"),
    lines.map((line) => el("p", {}, line)),
  );
  byId("warnings").hidden = !lines.length;
}

function monitorFacts(monitor) {
  if (monitor.has_changes === false) return "Incidents only";
  const warming = monitor.warming_up ? ` (${whole(monitor.warming_up)} warming up)` : "";
  return `${counted(monitor.keys, "key")}${warming} · ${counted(monitor.events, "event")}`;
}
