// The queue of entities, and the list of overrides.

import { call, entityPath, overridePath } from "./api.js";
import { element, field, heading, labelled, meter, notify, redraw, row, shown, table } from "./dom.js";

const PAGE = 50;

function entityLink(key) {
  return element("a", { href: `#/${entityPath(key)}` }, element("bdi", {}, key));
}

function tags(names) {
  return names.map((name) => element("span", { class: "tag" }, name));
}

// A table that grows by a page at a time. Under several filters the server's pages may be short.
async function paged(path, query, headings, rowsOf, nothing) {
  const whole = table(headings, []);
  const body = whole.querySelector("tbody");
  const more = element("button", { onclick: () => load(true).catch((error) => notify(error.message, true)) }, "Show more");
  async function load(movesFocus) {
    const before = body.rows.length;
    more.disabled = true;
    try {
      for (let asked = 0; asked < 20 && !more.hidden && body.rows.length < before + PAGE; asked++) {
        const page = await call(`${path}?${query}`);
        body.append(...labelled(headings, rowsOf(page)));
        query.set("after", page.after);
        more.hidden = page.after === null;
      }
    } finally {
      more.disabled = false;
    }
    if (movesFocus) body.rows[before]?.querySelector("a").focus();
  }
  await load(false);
  return body.rows.length || !more.hidden ? [whole, more] : element("p", {}, nothing);
}

export async function queueView(spec, query) {
  function choice(name, label, options) {
    const each = options.map((value) => element("option", { value, selected: query.get(name) === value }, value));
    return field(label, element("select", { name }, element("option", { value: "" }, "any"), each));
  }
  function filter(event) {
    event.preventDefault();
    location.hash = `#/?${new URLSearchParams([...new FormData(event.target)].filter(([, value]) => value))}`;
  }
  const rowsOf = (page) =>
    page.summaries.map((each) =>
      row(entityLink(each.key), meter(each.doubt), tags(each.violates), tags(each.ambiguous)),
    );
  const headings = ["Key", "Doubt", "Records fail", "Tied on"];
  return [
    heading(`${spec.name}: most doubtful first`),
    element(
      "form",
      { class: "filters", role: "search", onsubmit: filter },
      field("Key starts with", element("input", { type: "search", name: "prefix", value: query.get("prefix") ?? "" })),
      choice("violates", "Records fail", spec.violations),
      choice("ambiguous", "Tied on", spec.attributes.map((each) => each.name)),
      element("button", {}, "Search"),
    ),
    await paged("entities", new URLSearchParams([...query, ["order", "doubt"]]), headings, rowsOf, "No entity matches."),
  ];
}

export function undoButton(override) {
  async function undo() {
    try {
      await call(overridePath(override.key, override.attribute), "DELETE");
      notify(`The override of ${override.attribute} is undone.`);
    } catch (error) {
      notify(error.message, true);
    }
    redraw();
  }
  return element("button", { onclick: undo, "aria-label": `Undo the override of ${override.attribute}` }, "Undo");
}

export async function overridesView(spec) {
  const rowsOf = (page) =>
    page.overrides.map((each) =>
      row(
        entityLink(each.key),
        each.attribute,
        [shown(each.value), !each.stands && element("small", { class: "failing" }, "! the spec forbids it")],
        each.reason,
        [each.author, each.time && element("small", {}, new Date(each.time).toLocaleString())],
        spec.writable && undoButton(each),
      ),
    );
  const headings = ["Key", "Attribute", "Value", "Reason", "By", "Action"];
  return [heading("Overrides"), await paged("overrides", new URLSearchParams(), headings, rowsOf, "There are none.")];
}
