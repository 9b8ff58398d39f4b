// What is wrong now: a verdict, how each monitor stands, what is open, then what has ended.

class Board {
  #knownAt = null; // when it last had a verdict

  /** `when` words the verdict. `makeCard` gets an incident or a problem, and if it is alone. */
  constructor(root, when, makeCard) {
    Object.assign(this, { when, makeCard });
    [this.heading, this.standings] = [el("h2"), el("ul")];
    this.verdict = el("div", { class: "card verdict", role: "status" }, this.heading, this.standings);
    const group = (name) => {
      const cards = new Cards();
      const title = el("h2", {}, name);
      return { cards, title, root: el("section", { class: `stack ${name}` }, title, cards.root) };
    };
    [this.open, this.recent] = [group("Open"), group("Recent")];
    root.append(this.verdict, this.open.root, this.recent.root);
  }

  /**
   * The first argument is as from /api/incidents. A `doubt` has `why` and `since`. With the counts
   * of `problems`, the verdict leads with those. If it `isBrief`, it lists no monitors.
   */
  show({ monitors, complete }, records, { isLarge = false, isBrief, doubt, problems } = {}) {
    this.#showVerdict(monitors, complete, doubt, problems);
    this.standings.hidden = Boolean(isBrief);
    const idOf = ({ id, monitor }) => JSON.stringify([id, monitor, isLarge]);
    for (const group of [this.open, this.recent]) {
      const own = records.filter((each) => hasEnded(each) === (group === this.recent));
      group.root.hidden = !own.length;
      group.title.hidden = isLarge;
      const cards = group.cards.arrange(own, idOf, (each) => this.makeCard(each, isLarge));
      cards.forEach((card, place) => card.show(own[place]));
    }
  }

  /** In place of a verdict that may no longer hold. */
  showUnknown(why, monitors = []) {
    this.#say("unsure", notKnown(why, this.#knownAt), monitors, false);
  }

  draw() {
    this.open.cards.draw();
    this.recent.cards.draw();
  }

  /** Silence is good news only from a monitor that has learnt, and whose worker keeps up. */
  #showVerdict(monitors, complete, doubt, problems) {
    const sum = (count) => monitors.reduce((all, monitor) => all + (monitor[count] ?? 0), 0);
    // An incident counts even in the moment before it has a problem.
    const noun = problems?.open ? "problem" : "incident";
    const [open, critical] = ["open", "critical"].map((n) => (problems?.open ? problems[n] : sum(n)));
    const learning = sum("learning");
    const why = doubt?.why ?? (complete ? null : "a monitor has no worker ready");
    this.#knownAt = doubt ? Date.parse(doubt.since) : why ? this.#knownAt : Date.now();
    if (why && !open) return this.showUnknown(why, monitors);
    let [mood, words] = ["well", `Nothing is wrong ${this.when}`];
    if (open) {
      mood = critical ? "ill" : "unsure";
      words = `${counted(open, noun)} open ${this.when}, ${whole(critical)} critical`;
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
    const standings = monitors.map((each) => monitorStanding(each, isKnown));
    fill(this.heading, withWholeDates(words));
    fill(this.standings, standings);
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
