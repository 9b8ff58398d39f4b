// Marks: the two buttons of an incident or a problem, and the list from which one is taken back.

const MARKS = {
  "not-a-fault": ["Not a fault", "It resolves, and the like must be worse here to page again."],
  "new-normal": ["New normal", "It resolves, and the present level counts as usual."],
};

/** It asks first, and says beside the button how it went. */
function actionButton(label, question, note, act) {
  const click = async ({ target }) => {
    if (!confirm(question)) return;
    target.disabled = true;
    fill(note, await act().catch((error) => error.message));
    target.disabled = false;
    refreshAll();
  };
  return el("button", { click }, label);
}

function markButtons(id) {
  const note = el("small", { "aria-live": "polite" });
  const buttons = Object.entries(MARKS).map(([mark, [label, effect]]) =>
    actionButton(label, `${label}? ${effect}`, note, async () => {
      await post("mark", { id, mark });
      return [`Marked: ${label.toLowerCase()}. `, el("a", { href: "#view=marks" }, "Take it back")];
    }),
  );
  return el("footer", { class: "actions" }, buttons, note);
}

function showMarks({ marks }) {
  const items = marks.map(({ id, mark, at, summary, of }) => {
    const note = el("small", { "aria-live": "polite" });
    const question = "Take this mark back? What it taught is forgotten. The alert stays resolved.";
    const takeBack = () => post("unmark", { id }).then(() => "Taken back.");
    const name = el(of ? "a" : "span", { href: of && `#${query({ [of]: id })}` }, shortId({ id }));
    return el(
      "li",
      { class: "card" },
      el("p", {}, el("b", {}, MARKS[mark][0]), el("small", {}, ` · ${zonedMoment(at)} · `, name)),
      summary && el("p", {}, summary),
      window === top && el("footer", { class: "actions" }, actionButton("Take back", question, note, takeBack), note),
    );
  });
  const none = "No marks. “Not a fault” and “New normal”, under an incident, make one.";
  fill(byId("marks"), el("h2", {}, "Marks"), items.length ? el("ol", { class: "stack" }, items) : el("p", { class: "card muted" }, none));
}
