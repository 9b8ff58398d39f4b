// Marks: the two buttons of an incident or a problem, and the list from which one is taken back.

const MARKS = {
  "not-a-fault": ["Not a fault", "It resolves, and the like must be worse here to page again."],
  "new-normal": ["New normal", "It resolves, and the present level counts as usual."],
};

const marksPager = new Pager("page", () => scrollTo(0, 0));

/** It asks first, and says in `note` how it went. */
function markButton(label, question, request, note, done) {
  const click = async ({ target }) => {
    if (!confirm(question)) return;
    target.disabled = true;
    fill(note, await post("marks", request).then(done, (error) => error.message));
    target.disabled = false;
    refreshAll();
  };
  return el("button", { class: request.mark, click }, label);
}

function markButtons(id) {
  const note = el("small", { "aria-live": "polite" });
  const buttons = Object.entries(MARKS).map(([mark, [label, effect]]) => {
    const done = () => [`Marked as “${label}”. `, el("a", { href: "#view=marks" }, "See the marks")];
    return markButton(label, `${label}? ${effect}`, { id, mark }, note, done);
  });
  return el("footer", { class: "actions" }, buttons, note);
}

/** A mark on a problem is one on each of its incidents, so those can be taken back together. */
function showMarks({ marks, next, complete }) {
  const question = "Take it back? What it taught is forgotten, and a fault that goes on pages anew.";
  const takeBack = (label, id) =>
    markButton(label, question, { id, mark: "take-back" }, byId("marks-note"), () => "Taken back.");
  const item = ({ id, mark, at, summary, problem }) => {
    const isShared = problem && marks.some((other) => other.problem === problem && other.id !== id);
    const link = el("a", { href: linkToIncident(id) }, shortId({ id }));
    const buttons = [
      takeBack("Take back", id),
      isShared && takeBack("Take back for its whole problem", problem),
    ];
    return el(
      "li",
      { class: "card" },
      el("p", {}, el("b", {}, MARKS[mark][0]), el("small", {}, ` · ${zonedMoment(at)} · `, link)),
      el("p", {}, withWholeDates(summary)),
      el("footer", { class: "actions" }, buttons),
    );
  };
  fill(
    byId("marks-list"),
    marks.length ? marks.map(item) : el("li", { class: "card muted" }, "No mark is in force."),
    !complete && el("li", { class: "warning" }, "Marks may be missing: a worker is not ready."),
  );
  marksPager.show(next);
}
