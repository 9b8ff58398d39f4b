// One problem: its likely causes, its course and the calls that it hits; alone, also its incidents.

const MOST_LISTED_INCIDENTS = 8;

class ProblemCard {
  #drawn = "";
  #incidents = new Cards();

  constructor({ href, isLarge, linkToIncident, linkToKey, actions } = {}) {
    Object.assign(this, { href, isLarge, linkToIncident, linkToKey });
    this.figures = el("div", { class: "figures" });
    this.title = el("div", { class: "headline" });
    this.course = el("div");
    this.causes = el("div");
    this.examples = el("div", { class: "examples" });
    this.calls = el("div");
    const main = el("div", { class: "stack" }, this.figures, this.course, this.causes);
    const side = el("div", { class: "stack" }, this.calls, this.examples);
    this.parts = el("div", { class: "parts" }, main, side);
    this.card = el(
      "article",
      { class: "card problem" },
      el("header", {}, this.title),
      this.parts,
      actions,
    );
    const heading = el("h2", {}, "Its incidents");
    this.root = el(
      "div",
      { class: "stack" },
      this.card,
      isLarge ? [heading, this.#incidents.root] : [],
    );
  }

  /** `problem` is as from /api/problem; or from /api/problems, and then it is shown in short. */
  show(problem) {
    const drawn = JSON.stringify([problem, zoneName()]);
    const { details = [] } = problem;
    if (this.isLarge) this.#showIncidents(details);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    this.card.dataset.state = hasEnded(problem) ? problem.outcome : problem.severity;
    const [, lead, rest] = zoned(problem.summary, problem).match(/^(.*?(?:\.(?= )|$))(.*)$/s);
    const until = Math.max(Date.parse(problem.ended_at ?? problem.at), ...details.map(endOf));
    // The sentence is renewed only when one of its incidents has news.
    const isStale = !hasEnded(problem) && until > Date.parse(problem.at);
    const asOf = `As of ${clock(problem.at)} ${zoneAt(problem.at)}.`;
    fill(
      this.title,
      el("h3", {}, el(this.href ? "a" : "span", { href: this.href }, withWholeDates(lead))),
      rest && el("p", { class: "rest" }, withWholeDates(rest), " ", isStale && el("small", {}, asOf)),
      standingLine(problem, until),
    );
    this.parts.hidden = !details.length;
    if (!details.length) return;
    const { causes, calls, services } = problem;
    fill(this.figures, !hasEnded(problem) && problemFigures(details));
    fill(this.course, this.#course(problem));
    fill(this.causes, el("h4", {}, "Likely causes"), causeList(problem));
    fill(
      this.calls,
      calls.length > 0 && [el("h4", {}, "Calls"), callGraph(calls, services, causes[0].scope)],
    );
    showExamples(this.examples, problem);
  }

  draw() {
    this.#incidents.draw();
  }

  close() {
    this.#showIncidents([]);
    this.root.remove();
  }

  #course({ details, incidents, deploys, causes }) {
    const shown = this.isLarge ? details : details.slice(0, MOST_LISTED_INCIDENTS);
    const more = incidents.length - shown.length;
    return [
      el("h4", {}, "What happened ", el("small", {}, zoneName())),
      timeline(shown, deploys, causes[0].deploy, this.linkToIncident),
      more > 0 &&
        el(this.href ? "a" : "small", { href: this.href }, `And ${counted(more, "more incident")}`),
    ];
  }

  #showIncidents(incidents) {
    const make = ({ id }) =>
      new IncidentCard({ href: this.linkToIncident(id), linkToKey: this.linkToKey });
    this.#incidents
      .arrange(incidents, ({ id }) => id, make)
      .forEach((card, i) => card.show(incidents[i]));
  }
}

/** A problem's sentences give times of day in UTC, all near its onset. */
function zoned(sentence, { started_at }) {
  const onset = Date.parse(started_at);
  return sentence.replace(/(?<=(?:since|at) )([01]\d|2[0-3]):[0-5]\d UTC/g, (written) => {
    const sameDay = Date.parse(`${started_at.slice(0, 10)}T${written.slice(0, 5)}Z`);
    const time = sameDay - DAY * Math.round((sameDay - onset) / DAY);
    return `${clock(time)} ${zoneAt(time)}`;
  });
}

/** The first is the cause's. One failure shows in every caller, so the largest excess counts. */
function problemFigures(details) {
  const [cause] = details;
  const [is, usual] = valuesOf(cause, cause);
  const [costliest] = details
    .filter(({ excess }) => excess)
    .sort(
      (a, b) =>
        KINDS[b.kind].isShare - KINDS[a.kind].isShare || Math.abs(b.excess) - Math.abs(a.excess),
    );
  const [size, words] = costliest ? excessOf(costliest) : [];
  return [
    !hasEnded(cause) && keyFigure(is, `${cause.monitor} at the cause now, usually ${usual}`),
    size && keyFigure(size, `${costliest.monitor}: ${words}`),
  ];
}

function causeList(problem) {
  const items = problem.causes.map(({ why }) => el("li", {}, el("p", {}, zoned(why, problem))));
  return el("ol", { class: "causes" }, items);
}
