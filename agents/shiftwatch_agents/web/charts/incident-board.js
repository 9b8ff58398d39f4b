// What is wrong now: a verdict, how each monitor stands, the open incidents, then recent ones.

class IncidentBoard {
  #cards = new Map();

  /** `when` words the verdict. `linkTo` and `linkToKey` give addresses, if there are any. */
  constructor(root, { when, linkTo, linkToKey }) {
    Object.assign(this, { when, linkTo, linkToKey });
    this.verdict = el("div", { class: "card verdict", role: "status" });
    const group = (name) => {
      const list = el("div", { class: "stack" });
      return { list, root: el("section", { class: `stack ${name}` }, el("h2", {}, name), list) };
    };
    [this.open, this.recent] = [group("Open"), group("Recent")];
    root.append(this.verdict, this.open.root, this.recent.root);
  }

  /** The first argument is as from /api/incidents with charts. */
  show({ monitors, incidents, complete }, { isLarge = false, isBehind = false } = {}) {
    this.#showVerdict(monitors, complete, isBehind);
    const idOf = ({ id }) => `${isLarge} ${id}`;
    const wanted = new Set(incidents.map(idOf));
    for (const [id, card] of this.#cards) {
      if (wanted.has(id)) continue;
      card.close();
      this.#cards.delete(id);
    }
    for (const group of [this.open, this.recent]) {
      const own = incidents.filter(({ state }) => (state === "resolved") === (group === this.recent));
      group.root.hidden = !own.length;
      group.root.firstChild.hidden = isLarge;
      own.forEach((incident, place) => {
        const card = this.#card(idOf(incident), incident, isLarge);
        const there = group.list.children[place] ?? null;
        if (there !== card.root) group.list.insertBefore(card.root, there);
        card.show(incident);
      });
    }
  }

  draw() {
    this.#cards.forEach((card) => card.draw());
  }

  #card(id, incident, isLarge) {
    if (!this.#cards.has(id)) {
      const href = isLarge ? null : this.linkTo?.(incident);
      this.#cards.set(id, new IncidentCard({ href, isLarge, linkToKey: this.linkToKey }));
    }
    return this.#cards.get(id);
  }

  /** Silence is good news only from a monitor that has learnt, and whose worker keeps up. */
  #showVerdict(monitors, complete, isBehind) {
    const open = monitors.reduce((sum, monitor) => sum + (monitor.open ?? 0), 0);
    const learning = monitors.filter((monitor) => monitor.learning).length;
    let [mood, words] = ["well", `Nothing is wrong ${this.when}`];
    if (open) [mood, words] = ["ill", `${counted(open, "incident")} open ${this.when}`];
    else if (!complete) [mood, words] = ["unsure", "Not known: a monitor has no worker ready"];
    else if (isBehind) [mood, words] = ["unsure", "Not known yet: the workers are far behind"];
    else if (learning) {
      const who = learning === 1 ? "1 monitor is" : `${learning} monitors are`;
      [mood, words] = ["unsure", `No incident is open, but ${who} still learning`];
    }
    this.verdict.className = `card verdict ${mood}`;
    fill(this.verdict, el("h2", {}, words), el("ul", {}, monitors.map(monitorStanding)));
  }
}

function monitorStanding({ name, learning, judged_until, open, incidents }) {
  const facts = [
    learning == null && "no worker is ready for it",
    learning && "still learning",
    open > 0 ? `${whole(open)} open` : learning === false && "as usual",
    incidents != null && `${counted(incidents, "incident")} in all`,
    judged_until && `judged up to ${zonedMoment(judged_until)}`,
  ];
  const words = ` ${facts.filter((fact) => fact).join(", ")}`;
  return el("li", {}, el("strong", {}, name), el("span", { class: "muted" }, withWholeDates(words)));
}
