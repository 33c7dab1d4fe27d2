// The list of all overrides, and the button that undoes one.

import { author, call, entityPath, overridePath } from "./api.js";
import { button, element, heading, keyOf, labelled, notify, row, shown, signature, table, text, titleOf } from "./dom.js";
import { PagedList, choice, filters } from "./lists.js";

const HEADINGS = ["Key", "Attribute", "Value", "Reason", "By", "Action"];

// `afterwards` is told what the undo has come to, in words.
export function undoButton(override, etag, afterwards) {
  const { key, attribute, record, replaced } = override;
  const ownResult = replaced.length ? `it is back at ${text(replaced[0].value)}` : "it is removed";
  async function undo() {
    const whose = record ? `?${new URLSearchParams({ record })}` : "";
    const entity = await call(`${overridePath(key, attribute)}/undo${whose}`, { method: "POST", body: { author: author() }, etag: etag() });
    // Under links, the override of another of the entity's records may stand now.
    const result = record && entity ? `${attribute} is now ${text(entity[attribute])}` : ownResult;
    notify(`The override of ${attribute} is undone: ${result}.`);
    await afterwards(result);
  }
  return button("Undo", undo, { "aria-label": `Undo the override of ${attribute}`, "data-id": `undo ${attribute}` });
}

export async function overridesView(spec, query) {
  const asked = { order: "newest", ...Object.fromEntries(query) };
  const list = new PagedList("overrides", asked, (page) => page.overrides, (each) => JSON.stringify([each.key, each.record, each.attribute]));
  const etags = new Map(); // by key, as an undo here changes that of the entity's other rows

  function rowOf(override) {
    const link = element("a", { href: `#/${entityPath(override.key)}` }, keyOf(override.key_parts));
    etags.set(override.key, etags.get(override.key) ?? override.etag);
    // The row stays where it is, so that no other slides under the pointer.
    async function afterwards(result) {
      made.classList.add("undone");
      made.lastChild.replaceChildren(`Undone: ${result}`);
      link.focus({ preventScroll: true });
      await call(`${entityPath(override.key)}/review`).then(({ etag }) => etags.set(override.key, etag), () => {});
    }
    const made = row(
      [link, element("small", {}, titleOf(override.title)), override.record && element("small", {}, `on ${override.record}`)],
      override.attribute,
      [shown(override.value), !override.stands && element("small", { class: "failing" }, "! it has no effect")],
      override.reason,
      signature(override),
      spec.writable && undoButton(override, () => etags.get(override.key), afterwards),
    );
    return made;
  }

  const whole = table(HEADINGS, (await list.more()).map(rowOf));
  const more = button("Show more", async () => {
    const rows = labelled(HEADINGS, (await list.more()).map(rowOf));
    whole.querySelector("tbody").append(...rows);
    rows[0]?.querySelector("a").focus();
    more.hidden = list.isComplete;
  });
  [more.hidden, whole.hidden] = [list.isComplete, !list.items.length];
  const order = choice(query, "order", "Order", [["", "newest first"], ["key", "by key"]]);
  const form = filters("overrides", query, "Key, value, reason or author", order);
  return { parts: [heading("Overrides"), form, element("p", {}, `${list.total("override", "overrides")}.`), whole, more] };
}
