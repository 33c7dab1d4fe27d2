// What the queue and the list of overrides share: a list that grows by a page at a time, and its filters.

import { call } from "./api.js";
import { element, field } from "./dom.js";

const PAGE = 50;

// Holds the items that have been fetched. One that comes again, because its rank has changed meanwhile, is left out.
export class PagedList {
  items = [];
  count = null;
  isComplete = false;
  #seen = new Set();

  constructor(path, query, itemsOf, idOf) {
    Object.assign(this, { path, query: new URLSearchParams(query), itemsOf, idOf });
  }

  // Returns the new items. Under several filters the server's pages may be short, so it may ask for more than one.
  async more() {
    const before = this.items.length;
    for (let asked = 0; asked < 20 && !this.isComplete && this.items.length < before + PAGE; asked++) {
      const page = await call(`${this.path}?${this.query}`);
      if (page.count !== null) this.count = Number(page.count.rawJSON);
      for (const item of this.itemsOf(page).filter((each) => !this.#seen.has(this.idOf(each)))) {
        this.#seen.add(this.idOf(item));
        this.items.push(item);
      }
      this.query.set("after", page.after);
      this.isComplete = page.after === null;
    }
    return this.items.slice(before);
  }

  total(one, many) {
    const number = this.count ?? this.items.length;
    const start = this.count === null && !this.isComplete ? "At least " : "";
    return `${start}${number.toLocaleString()} ${number === 1 ? one : many}`;
  }
}

// `options` maps each value to its label, and starts with the usual one.
export function choice(query, name, label, options) {
  const each = options.map(([value, text]) => element("option", { value, selected: query.get(name) === value }, text));
  return field(label, element("select", { name, "data-id": name }, each));
}

// A form whose fields become the address, so that Back and a reload keep them.
export function filters(path, query, label, ...fields) {
  function onsubmit(event) {
    event.preventDefault();
    location.hash = `#/${path}?${new URLSearchParams([...new FormData(event.target)].filter(([, value]) => value))}`;
  }
  const search = field(label, element("input", { type: "search", name: "q", value: query.get("q") ?? "" }));
  return element("form", { class: "filters", role: "search", onsubmit }, search, fields, element("button", {}, "Search"));
}
