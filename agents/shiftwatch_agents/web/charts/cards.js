// A list of cards. Each stays while its id does, and with it its zoom and the keyboard's place.

class Cards {
  #cards = new Map();

  constructor(root = el("div", { class: "stack" })) {
    this.root = root;
  }

  /** `make` gives a new item its card. The answer has each item's card. */
  arrange(items, idOf, make) {
    const wanted = new Set(items.map(idOf));
    for (const [id, card] of this.#cards) {
      if (wanted.has(id)) continue;
      card.close();
      this.#cards.delete(id);
    }
    return items.map((item, place) => {
      if (!this.#cards.has(idOf(item))) this.#cards.set(idOf(item), make(item));
      const card = this.#cards.get(idOf(item));
      const there = this.root.children[place] ?? null;
      if (there !== card.root) this.root.insertBefore(card.root, there);
      return card;
    });
  }

  draw() {
    this.#cards.forEach((card) => card.draw());
  }
}
