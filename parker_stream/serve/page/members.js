// An entity's records under links, and the pins by which a steward moves them, splits them off or merges entities.

import { call, entityPath, recordPath } from "./api.js";
import { decide } from "./dialog.js";
import { button, element, field, keyOf, notify, redraw, row, signature, table, tag, titleOf } from "./dom.js";

const FOUND = 8;

// A search for another entity. `read()` gives the summary of the one that is chosen.
function finder(ownKey) {
  const search = element("input", { type: "search", autocomplete: "off" });
  const results = element("fieldset", { hidden: true });
  let found = [];
  let turn = 0;
  search.addEventListener("input", async () => {
    const own = ++turn;
    results.replaceChildren();
    const page = search.value.trim() && (await call(`entities?${new URLSearchParams({ q: search.value, limit: FOUND })}`).catch(() => null));
    if (own !== turn) return;
    found = page ? page.summaries.filter((each) => each.key !== ownKey) : [];
    const options = found.map((each, at) =>
      element("label", { class: "ticked" }, element("input", { type: "radio", name: "target", value: at }), keyOf(each.key_parts), " ", titleOf(each.title)),
    );
    results.hidden = !search.value.trim();
    results.replaceChildren(element("legend", {}, options.length ? "Entities found" : "No other entity is found"), ...options);
  });
  return { parts: [field("Find the other entity", search), results], read: () => found[results.querySelector(":checked")?.value] };
}

function pinToAnother(spec, key, review, title, whom, request) {
  const target = finder(key);
  async function preview() {
    const chosen = target.read();
    return { parts: chosen ? [`${whom} will be pinned to `, keyOf(chosen.key_parts), ", whatever a matcher says."] : "Choose an entity." };
  }
  async function save(etag, signed) {
    const chosen = target.read();
    if (!chosen) throw Object.assign(new Error("choose an entity first."), { status: 422 });
    await request(etag, { key: chosen.key, ...signed });
    return `Saved: ${whom} will be in ${chosen.key}.`;
  }
  decide({ spec, key, etag: review.etag, title, fields: target.parts, preview, save });
}

function actions(spec, key, review, member) {
  const [name, path] = [`${member.source}:${member.record_id}`, `${recordPath(member)}/pin`];
  const pin = (etag, body) => call(path, { method: "PUT", body, etag });
  function split() {
    const preview = async () => ({ parts: `${name} will be pinned to a new entity of its own.` });
    const save = async (etag, signed) => `Saved: ${name} will be in ${(await pin(etag, signed)).key}.`;
    decide({ spec, key, etag: review.etag, title: `Split off ${name}`, fields: [], preview, save });
  }
  async function undo() {
    await call(`${path}/undo`, { method: "POST", etag: review.etag });
    notify(`The pin of ${name} is undone.`);
    await redraw();
  }
  const move = () => pinToAnother(spec, key, review, `Move ${name}`, name, pin);
  return [
    button("Move to another entity", move, { "aria-label": `Move to another entity: ${name}` }),
    review.members.length > 1 && button("Split off", split, { "aria-label": `Split off ${name}` }),
    member.pin && button("Undo", undo, { "aria-label": `Undo the pin of ${name}` }),
  ];
}

export function membersOf(spec, key, review) {
  const rows = review.members.map((member) => {
    const { pin } = member;
    const pinned = pin && [tag(pin.key === key ? "pinned" : `on its way to ${pin.key}`), pin.reason, element("small", {}, signature(pin))];
    const buttons = spec.can_pin && element("div", { class: "buttons" }, actions(spec, key, review, member));
    return row(element("bdi", {}, `${member.source}:${member.record_id}`), titleOf(member.title), pinned, buttons);
  });
  const request = (etag, body) => call(`${entityPath(key)}/merge`, { method: "POST", body, etag });
  const merge = () => pinToAnother(spec, key, review, "Merge into another entity", "every record of this entity", request);
  const headings = ["Record", spec.title.join(", ") || "Title", "Pin", "Action"];
  return [element("h2", {}, "Its records"), table(headings, rows), spec.can_pin && button("Merge into another entity", merge)];
}
