// A list that is read a page at a time, from its end.

import { get } from "./daemon.js";
import { button, byId, el, fill } from "./dom.js";
import { count } from "./format.js";

export class Pager {
  #skip = 0;
  #path;
  #size;

  // The path is the API's, and also begins the id of the pager's element.
  constructor(path, size) {
    this.#path = path;
    this.#size = size;
  }

  // wire has changed called when the reader turns the page.
  wire(changed) {
    byId(`${this.#path}-pager`).addEventListener("click", ({ target }) => {
      if (!target.matches("button") || target.ariaDisabled === "true") return;
      this.#skip = Number(target.value);
      changed();
    });
  }

  get skip() {
    return this.#skip;
  }

  rewind() {
    this.#skip = 0;
  }

  // read returns the current page, newest first.
  async read(parameters) {
    const skip = this.#skip;
    const response = await get(this.#path, { ...parameters, skip, limit: this.#size });
    const entries = (await response.json()).toReversed();
    if (skip > 0 && entries.length === 0) {
      this.rewind(); // the list has shrunk
      return this.read(parameters);
    }
    return { entries, skip, total: Number(response.headers.get("X-Total-Count")) };
  }

  show({ entries, skip, total }) {
    const end = skip + entries.length;
    byId(`${this.#path}-pager`).hidden = entries.length === total;
    // A disabled button would lose the keyboard's focus.
    const turn = (name, value, atEnd) => button("", { value, "aria-disabled": atEnd, "data-key": name }, name);
    fill(`${this.#path}-pager`,
      turn("Newer", Math.max(skip - this.#size, 0), skip === 0),
      el("span", "note", `${count(skip + 1)}–${count(end)} of ${count(total)}`),
      turn("Older", end, end >= total));
  }
}
