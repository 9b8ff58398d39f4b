// One key's card: its estimate in words, and a chart that answers to pointer and keyboard.

const KEYS_HELP =
  "Left and right arrows read the chart, with Shift its changes. Plus and minus zoom.";

class KeyCard {
  #key = null;
  #drawn = "";
  #data = null;
  #plot = null;
  #zoom = null;
  #at = null; // the x value being read
  #currentId = null;
  #isDragging = false;

  constructor({ href, isLarge } = {}) {
    this.href = href;
    this.title = el("div", { class: "title" });
    this.canvas = el("div", {
      class: isLarge ? "plot large" : "plot",
      tabindex: 0,
      role: "group",
      keydown: (event) => this.#press(event),
      pointerdown: () => (this.#isDragging = true),
      pointerup: () => (this.#isDragging = false),
      pointerleave: () => (this.#isDragging = false),
      dblclick: () => this.#setZoom(null),
    });
    this.readout = el("p", { class: "readout" });
    const button = (label, sign, factor) =>
      el("button", { "aria-label": label, title: label, click: () => this.#zoomBy(factor) }, sign);
    this.buttons = el(
      "div",
      { class: "zoom" },
      button("Zoom in", "+", 1 / 4),
      button("Zoom out", "−", 4),
    );
    const header = el("header", {}, this.title, this.buttons);
    this.root = el("article", { class: "card" }, header, this.canvas, this.readout);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  /** `key` is as from /api/key, with its monitor's `kind` and its `changes`. */
  show(key, currentId = null) {
    const drawn = JSON.stringify([key, currentId]);
    if (drawn === this.#drawn || this.#isDragging) return;
    const isNewChoice = currentId !== this.#currentId;
    [this.#key, this.#drawn, this.#currentId] = [key, drawn, currentId];
    this.#data = plotData(key);
    if (isNewChoice) this.#goToChange();
    const name = [
      el("span", { class: "muted" }, key.monitor, " · "),
      el("bdi", {}, keyName(key.key)),
    ];
    const now = `Latest: ${describeEstimate(key.kind, key)} after ${counted(key.events ?? 0, "event")}`;
    fill(
      this.title,
      el("h3", {}, this.href ? el("a", { href: this.href }, name) : name),
      el(
        "p",
        {},
        key.events ? now : (key.problem ?? "It has expired."),
        key.warming_up && warmingUp(),
      ),
    );
    this.canvas.setAttribute(
      "aria-label",
      `Chart of ${key.monitor} for ${keyName(key.key)}. ${KEYS_HELP}`,
    );
    this.draw();
  }

  close() {
    this.#plot?.destroy();
    this.#plot = this.#data = null;
    this.root.remove();
  }

  #whole() {
    const { x, marks, isTime } = this.#data;
    const ends = [x[0], x.at(-1), ...marks.flatMap((mark) => [mark.onset, mark.alarm])];
    const [from, to] = [Math.min(...ends), Math.max(...ends)];
    const margin = (to - from) / 100 || (isTime ? 60_000 : 1);
    return [from - margin, to + margin];
  }

  draw() {
    if (!this.#data) return;
    this.#plot?.destroy();
    this.#plot = null;
    this.canvas.hidden = this.buttons.hidden = !this.#data.x.length;
    if (this.canvas.clientWidth) {
      const hooks = {
        setCursor: [(plot) => this.#point(plot)],
        setSelect: [(plot) => this.#select(plot)],
      };
      this.#plot = drawPlot(
        this.canvas,
        this.#data,
        this.#zoom ?? this.#whole(),
        this.#currentId,
        hooks,
      );
    }
    this.#read();
  }

  #point(plot) {
    if (!plot.cursor.event) return;
    this.#at = plot.cursor.left < 0 ? this.#at : plot.posToVal(plot.cursor.left, "x");
    this.#read();
  }

  #select(plot) {
    const { left, width } = plot.select;
    const ends = [left, left + width].map((position) => plot.posToVal(position, "x"));
    if (width > 0) setTimeout(() => this.#setZoom(ends));
  }

  #setZoom(zoom) {
    const [first, last] = this.#whole();
    const span = zoom ? Math.max(zoom[1] - zoom[0], 10) : Infinity;
    const from = Math.max(first, Math.min(zoom?.[0], last - span));
    this.#zoom = span < last - first ? [from, from + span] : null;
    this.draw();
  }

  #zoomBy(factor) {
    const [from, to] = this.#zoom ?? this.#whole();
    const centre = this.#at >= from && this.#at <= to ? (this.#at ?? to) : to;
    const half = ((to - from) * factor) / 2;
    this.#setZoom([centre - half, centre + half]);
  }

  #goToChange() {
    const mark = this.#data.marks.find((each) => each.change.id === this.#currentId);
    if (mark) this.#moveTo(mark.alarm);
  }

  #moveTo(at) {
    this.#at = at;
    const [from, to] = this.#zoom ?? [-Infinity, Infinity];
    if (at < from || at > to) this.#setZoom([at - (to - from) / 2, at + (to - from) / 2]);
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { x, marks } = this.#data;
    const stops = event.shiftKey ? marks.map((mark) => mark.alarm) : x;
    const at = this.#at ?? Infinity;
    const action = {
      ArrowLeft: () => this.#moveTo(stops.findLast((stop) => stop < at) ?? stops[0] ?? this.#at),
      ArrowRight: () => this.#moveTo(stops.find((stop) => stop > at) ?? stops.at(-1) ?? this.#at),
      Home: () => this.#moveTo(x[0]),
      End: () => this.#moveTo(x.at(-1)),
      "+": () => this.#zoomBy(1 / 4),
      "=": () => this.#zoomBy(1 / 4),
      "-": () => this.#zoomBy(4),
      Escape: () => this.#setZoom(null),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    this.readout.setAttribute("aria-live", "polite");
    action();
    this.#read();
    queueMicrotask(() => {
      const plot = this.#plot;
      if (this.#at != null) plot?.setCursor({ left: plot.valToPos(this.#at, "x"), top: 0 }, false);
    });
  }

  /** What the chart holds where it is being read; until then, what its lines are. */
  #read() {
    const { kind, x, lines, marks, isTime, reported } = this.#data;
    const place = (value) => (isTime ? `${moment(value)} UTC` : `event ${whole(value)}`);
    if (!x.length) return fill(this.readout, this.#key.events ? "No history was kept." : null);
    const i = this.#at == null ? null : nearest(x, this.#at);
    const values = lines.map(({ name, estimate, low, high }, line) => {
      if (name == null) return i != null && withInterval(kind, estimate[i], low[i], high[i]);
      const share = i == null ? "" : ` ${amount(kind, estimate[i])}`;
      return el("span", { class: `swatch line${line}` }, el("bdi", {}, name), share);
    });
    const [from, to] = this.#zoom ?? this.#whole();
    const mark =
      i == null
        ? null
        : marks[
            nearest(
              marks.map((each) => each.alarm),
              this.#at,
            )
          ];
    const isOnMark = mark && Math.abs(mark.alarm - this.#at) < (to - from) / 200;
    const start = reported < x.length ? `Before ${place(x[reported])}, the` : "The";
    const isLate = this.#key.history?.events[0] > WILD_EVENTS;
    const note =
      reported > 1
        ? `${start} line only joins the reported changes.`
        : isLate && `Estimates before ${place(x[reported])} were not recorded.`;
    fill(
      this.readout,
      i != null && `${place(x[i])}: `,
      values,
      el("span", { class: "note" }, isOnMark ? mark.change.summary : note),
    );
  }
}

function chartLegend() {
  const entry = (sign, symbol, words) =>
    el("span", {}, el("span", { class: sign, "aria-hidden": "true" }, symbol), ` ${words}`);
  return [
    entry("estimate", "", "estimate and interval"),
    entry("up", "○", "onset"),
    el(
      "span",
      {},
      ["up", "down", "shift"].map((s) => el("span", { class: s }, SIGNS[s])),
      " alarm",
    ),
    el("span", {}, "Drag to zoom"),
  ];
}

function onThemeChange(redraw) {
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
}
