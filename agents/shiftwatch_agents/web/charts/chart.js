// A chart that answers to pointer and keyboard, with its zoom buttons and a line that reads it.

const KEYS_HELP =
  "Left and right arrows read the chart, with Shift its changes. Plus and minus zoom.";

class Chart {
  #data = null;
  #plot = null;
  #name = null; // of its zoom in the address
  #redraw = () => this.draw();
  #at = null; // the x value being read
  #currentId = null;
  isDragging = false;

  /** `describe` gets the data, the index being read or null, and the mark there if any. */
  constructor(isLarge, describe) {
    this.describe = describe;
    this.canvas = el("div", {
      class: isLarge ? "plot large" : "plot",
      tabindex: 0,
      role: "group",
      keydown: (event) => this.#press(event),
      pointerdown: () => (this.isDragging = true),
      pointerup: () => (this.isDragging = false),
      pointerleave: () => (this.isDragging = false),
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
    this.observer = new ResizeObserver(this.#redraw);
    this.observer.observe(this.canvas);
    addEventListener("hashchange", this.#redraw);
  }

  show(data, name, label, currentId = null) {
    const [isFirst, isNewChoice] = [!this.#data, currentId !== this.#currentId];
    [this.#data, this.#name, this.#currentId] = [data, `zoom.${name}`, currentId];
    const alarm = data.marks.find((mark) => mark.change.id === currentId)?.alarm;
    // A zoom that came with the address stays, even if the chosen change is outside it.
    if (alarm != null && isFirst) this.#at = alarm;
    else if (alarm != null && isNewChoice) this.#moveTo(alarm);
    this.canvas.setAttribute("aria-label", `${label}. ${KEYS_HELP}`);
    this.draw();
  }

  close() {
    this.observer.disconnect();
    removeEventListener("hashchange", this.#redraw);
    this.#plot?.destroy();
    this.#plot = this.#data = null;
  }

  #whole() {
    const { x, marks, isTime, span = [] } = this.#data;
    const ends = [x[0], x.at(-1), ...marks.flatMap((mark) => [mark.onset, mark.alarm])];
    ends.push(...span.slice(1));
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

  get #zoom() {
    return this.#inside(inAddress()[this.#name]?.split("_").map(Number));
  }

  #setZoom(zoom) {
    amend({ [this.#name]: this.#inside(zoom)?.map(Math.round).join("_") });
    this.draw();
  }

  /** The nearest stretch that the data has. Null if that is all of it, or if this is no stretch. */
  #inside(zoom) {
    const [first, last] = this.#whole();
    const span = zoom ? Math.max(zoom[1] - zoom[0], 10) : Infinity;
    const from = Math.max(first, Math.min(zoom?.[0], last - span));
    return span < last - first ? [from, from + span] : null;
  }

  #zoomBy(factor) {
    const [from, to] = this.#zoom ?? this.#whole();
    const centre = this.#at >= from && this.#at <= to ? (this.#at ?? to) : to;
    const half = ((to - from) * factor) / 2;
    this.#setZoom([centre - half, centre + half]);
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

  #read() {
    const { x, marks } = this.#data;
    if (this.#at == null || !x.length) return fill(this.readout, this.describe(this.#data, null));
    const [from, to] = this.#zoom ?? this.#whole();
    const alarms = marks.map((each) => each.alarm);
    const mark = marks[nearest(alarms, this.#at)];
    const isOnMark = mark && Math.abs(mark.alarm - this.#at) < (to - from) / 200;
    fill(this.readout, this.describe(this.#data, nearest(x, this.#at), isOnMark && mark));
  }
}

function onThemeChange(redraw) {
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
}
