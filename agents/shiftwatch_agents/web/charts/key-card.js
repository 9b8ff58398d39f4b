// One key's card: its estimate in words, and its chart.

class KeyCard {
  #key = null;
  #drawn = "";

  constructor({ href, isLarge } = {}) {
    this.href = href;
    this.chart = new Chart(isLarge, (data, i, mark) => this.#read(data, i, mark));
    this.title = el("div", { class: "title" });
    const header = el("header", {}, this.title, this.chart.buttons);
    this.root = el("article", { class: "card" }, header, this.chart.canvas, this.chart.readout);
  }

  /** `key` is as from /api/key, with its monitor's `kind` and its `changes`. */
  show(key, currentId = null) {
    const drawn = JSON.stringify([key, currentId, zoneName()]);
    if (drawn === this.#drawn || this.chart.isDragging) return;
    [this.#key, this.#drawn] = [key, drawn];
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
        key.events ? now : (key.error ?? "It has expired."),
        key.warming_up && warmingUp(),
      ),
    );
    const label = `Chart of ${key.monitor} for ${keyName(key.key)}`;
    this.chart.show(plotData(key, currentId), `${key.monitor}.${key.key}`, label, currentId);
  }

  draw() {
    this.chart.draw();
  }

  close() {
    this.chart.close();
    this.root.remove();
  }

  /** What the chart holds where it is being read; until then, what its lines are. */
  #read({ kind, x, lines, isTime, reported }, i, mark) {
    const place = (value) => (isTime ? `${moment(value)} ${zoneAt(value)}` : `event ${whole(value)}`);
    if (!x.length) return this.#key.events ? "No history was kept." : null;
    const values = lines.map(({ name, estimate, low, high }, line) => {
      if (name == null) return i != null && withInterval(kind, estimate[i], low[i], high[i]);
      const share = i == null ? "" : `: ${amount(kind, estimate[i])}`;
      return [el("span", { class: `swatch line${line}` }, el("bdi", {}, name), share), " "];
    });
    const start = reported < x.length ? `Before ${place(x[reported])}, the` : "The";
    const isLate = this.#key.history?.events[0] > WILD_EVENTS;
    const note =
      reported > 1
        ? `${start} line only joins the reported changes.`
        : isLate && `Estimates before ${place(x[reported])} were not recorded.`;
    const words = mark ? inChosenZone(mark.change) : note;
    const remark = words ? [" ", el("span", { class: "note remark" }, words)] : [];
    return [i != null && `${place(x[i])}: `, ...values.flat(), ...remark];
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
