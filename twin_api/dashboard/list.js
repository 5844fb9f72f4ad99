// The list of vehicles. Rows are kept and updated in place, so that a click or the focus is never lost.

import { byId, duration, element, mark, number, TARGETS } from "./dom.js";

const MOST_ROWS = 200;
const RANKS = { reporting: 0, silent: 1, offline: 2 };
const naturally = new Intl.Collator("en", { numeric: true }).compare;

export class VehicleList {
  selected = null;
  #fleet;
  #onSelect;
  #rows = new Map();
  #ids = [];

  constructor(fleet, onSelect) {
    [this.#fleet, this.#onSelect] = [fleet, onSelect];
    const form = byId("find");
    form.oninput = () => this.draw(performance.now());
    form.onsubmit = (event) => {
      event.preventDefault();
      const typed = form.elements.id.value;
      const matches = this.#matches();
      if (typed) onSelect(matches.length === 1 ? matches[0].id : typed);
    };
  }

  /** Selects the next or the previous of the listed vehicles that are in the same state as the first. */
  step(by) {
    const matches = this.#matches();
    const ids = matches.filter(({ state }) => state === matches[0].state).map(({ id }) => id);
    const at = ids.indexOf(this.selected);
    if (ids.length) this.#onSelect(ids.at((at < 0 ? Math.min(by, 0) : at + by) % ids.length));
  }

  draw(now) {
    const [matches, list] = [this.#matches(), byId("vehicles")];
    const rows = new Map(matches.slice(0, MOST_ROWS).map(({ id }) => [id, this.#rows.get(id) ?? this.#row(id)]));
    for (const [id, { item }] of this.#rows) if (!rows.has(id)) item.remove();
    this.#rows = rows;
    [...rows].forEach(([id, { item, button, sign, note }], index) => {
      const vehicle = this.#fleet.vehicles.get(id);
      sign.className = `mark ${vehicle.mark}`;
      note.textContent = describe(vehicle, now);
      item.dataset.state = vehicle.state;
      button.setAttribute("aria-current", id === this.selected);
      if (list.children[index] !== item) list.insertBefore(item, list.children[index] ?? null);
    });
    const more = matches.length - rows.size;
    byId("list-note").textContent =
      more || this.#fleet.partial
        ? `${more ? `${number(more, 0)} more` : "There may be more"}; type an id.`
        : rows.size
          ? ""
          : "None.";
  }

  #matches() {
    const { vehicles } = this.#fleet;
    if (this.#ids.length !== vehicles.size || !this.#ids.every((id) => vehicles.has(id)))
      this.#ids = [...vehicles.keys()].sort(naturally);
    const { id: text, state } = byId("find").elements;
    const wanted = (vehicle) =>
      vehicle.id.toLowerCase().includes(text.value.toLowerCase()) &&
      (state.value === "unplaced" ? !vehicle.at : [vehicle.state, "all"].includes(state.value));
    return this.#ids
      .map((id) => vehicles.get(id))
      .filter(wanted)
      .sort((a, b) => RANKS[a.state] - RANKS[b.state]);
  }

  #row(id) {
    const [sign, note] = [mark("idle"), element("small")];
    const button = element("button", "", sign, element("span", "", id), note);
    Object.assign(button, { type: "button", title: id, onclick: () => this.#onSelect(id) });
    return { item: element("li", "", button), button, sign, note };
  }
}

function describe({ state, seenAt, last }, now) {
  if (state === "offline") return "offline";
  if (state === "silent") return seenAt === -Infinity ? "no report yet" : `silent ${duration((now - seenAt) / 1000, 0)}`;
  return last ? `${TARGETS[last.ran]} ${last.tookS == null ? "" : duration(last.tookS)}` : "";
}
