// What is wrong now: a verdict, how each monitor stands, the open incidents, then recent ones.

class IncidentBoard {
  #cards = new Map();
  #knownAt = null; // when it last had a verdict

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

  /** The first argument is as from /api/incidents with charts. A `doubt` has `why` and `since`. */
  show({ monitors, incidents, complete }, { isLarge = false, doubt = null } = {}) {
    this.#showVerdict(monitors, complete, doubt);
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

  /** In place of a verdict that may no longer hold. */
  showUnknown(why, monitors = []) {
    this.#say("unsure", notKnown(why, this.#knownAt), monitors, false);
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
  #showVerdict(monitors, complete, doubt) {
    const sum = (count) => monitors.reduce((all, monitor) => all + (monitor[count] ?? 0), 0);
    const [open, critical, learning] = ["open", "critical", "learning"].map(sum);
    const why = doubt?.why ?? (complete ? null : "a monitor has no worker ready");
    this.#knownAt = doubt ? Date.parse(doubt.since) : why ? this.#knownAt : Date.now();
    if (why && !open) return this.showUnknown(why, monitors);
    let [mood, words] = ["well", `Nothing is wrong ${this.when}`];
    if (open) {
      mood = critical ? "ill" : "unsure";
      words = `${counted(open, "incident")} open ${this.when}, ${whole(critical)} critical`;
      if (why) words += `. ${notKnown(why, this.#knownAt)}`;
    } else if (learning) {
      const who = learning === 1 ? "1 monitor is" : `${learning} monitors are`;
      [mood, words] = ["unsure", `No incident is open, but ${who} still learning`];
    }
    this.#say(mood, words, monitors, !why);
  }

  /** A monitor is "as usual" only while all is known. */
  #say(mood, words, monitors, isKnown = true) {
    this.verdict.className = `card verdict ${mood}`;
    const heading = el("h2", {}, withWholeDates(words));
    const standings = monitors.map((each) => monitorStanding(each, isKnown));
    fill(this.verdict, heading, el("ul", {}, standings));
  }
}

function notKnown(why, since) {
  return `Not known${since ? ` since ${zonedMoment(since)}` : ""}: ${why}`;
}

function monitorStanding({ name, learning, judged_until, open, incidents, misdated }, isKnown) {
  const source = Object.entries(misdated?.scope ?? {}).map((pair) => pair.join(" "));
  const from = source.length ? ` from ${source.join(", ")}` : "";
  const facts = [
    learning == null && "no worker is ready for it",
    learning && "still learning",
    open > 0 ? `${whole(open)} open` : learning === false && isKnown && "as usual",
    incidents != null && `${counted(incidents, "incident")} in all`,
    judged_until && `judged up to ${zonedMoment(judged_until)}`,
    misdated && `${counted(misdated.events, "event")}${from} dated in the future`,
  ];
  const words = ` ${facts.filter((fact) => fact).join(", ")}`;
  return el("li", {}, el("strong", {}, name), el("span", { class: "muted" }, withWholeDates(words)));
}
