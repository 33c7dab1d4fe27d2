// The queue of entities. It is kept while the steward looks at one, so that Back returns to the same row.

import { entityPath } from "./api.js";
import { button, element, heading, keyOf, labelled, meter, row, table, tag, text, titleOf } from "./dom.js";
import { PagedList, choice, filters } from "./lists.js";

const ORDERS = [["", "most doubtful first"], ["cost", "highest cost for each record first"]];
let kept; // the list, its address, the scroll position, and the key that was last opened

export function forgetQueue() {
  kept = undefined;
}

export function queueAddress() {
  return kept?.address ?? "#/";
}

// Tells the queue what has become of an entity that the steward has open.
export function noteOpened(key, changes) {
  if (!kept) return;
  kept.opened = key;
  Object.assign(kept.list.items.find((each) => each.key === key) ?? {}, changes);
}

// Returns the key of the entity to review after this one, or undefined at the end.
export async function keyAfter(key) {
  kept ??= { list: listOf(new URLSearchParams()), address: "#/" };
  const { list } = kept;
  const following = () => list.items.slice(list.items.findIndex((each) => each.key === key) + 1);
  const next = () => following().find((each) => each.key !== key && (!each.reviewed || !isToDo(list)));
  while (!next() && !list.isComplete) await list.more();
  return next()?.key;
}

function isToDo(list) {
  return list.query.get("reviewed") === "false";
}

// A search also finds what has been accepted, unless the steward says otherwise.
function listOf(query) {
  const asked = new URLSearchParams({ order: "doubt", reviewed: query.has("q") ? "any" : "false", ...Object.fromEntries(query) });
  if (asked.get("reviewed") === "any") asked.delete("reviewed");
  return new PagedList("entities", asked, (page) => page.summaries, (each) => each.key);
}

function rowOf(spec, summary) {
  const link = element("a", { href: `#/${entityPath(summary.key)}`, "data-key": summary.key }, keyOf(summary.key_parts));
  const cost = Number(text(summary.cost)).toLocaleString(undefined, { maximumFractionDigits: 1 });
  return row(
    [link, summary.reviewed && tag("✓ accepted")],
    ...(spec.title.length ? [titleOf(summary.title)] : []),
    meter(summary.doubt),
    cost,
    summary.violates.map((each) => tag(each)),
    summary.ambiguous.map((each) => tag(each)),
  );
}

export async function queueView(spec, query) {
  const address = location.hash || "#/";
  if (kept?.address !== address || kept.opened === undefined) {
    const list = listOf(query);
    await list.more();
    kept = { list, address };
  }
  const { list, opened, scrolled } = kept;
  const isLeft = (each) => !(each.reviewed && isToDo(list));
  const following = list.items.slice(list.items.findIndex((each) => each.key === opened)).find(isLeft);
  if (list.count !== null) list.count -= list.items.filter((each) => !isLeft(each)).length;
  list.items = list.items.filter(isLeft);

  const headings = ["Key", ...(spec.title.length ? [spec.title.join(", ")] : []), "Doubt", "Cost for each record", "Records fail", "Tied on"];
  const whole = table(headings, list.items.map((each) => rowOf(spec, each)));
  const total = element("p", { role: "status" });
  const more = button("Show more", async () => {
    const rows = labelled(headings, (await list.more()).map((each) => rowOf(spec, each)));
    whole.querySelector("tbody").append(...rows);
    rows[0]?.querySelector("a").focus();
    showTotal();
  });
  function showTotal() {
    total.textContent = `${list.total("entity", "entities")}${isToDo(list) ? " to review" : ""}.`;
    [more.hidden, whole.hidden] = [list.isComplete, !list.items.length];
  }
  showTotal();
  whole.addEventListener("click", () => kept && (kept.scrolled = scrollY));

  function onShown() {
    if (opened === undefined) return;
    scrollTo(0, scrolled ?? 0);
    [...whole.querySelectorAll("a")].find((each) => each.dataset.key === following?.key)?.focus();
  }
  const any = (names) => [["", "any"], ...names.map((name) => [name, name])];
  const states = [["", "to review, or all in a search"], ["false", "to review"], ["true", "accepted"], ["any", "all"]];
  const form = filters(
    "",
    query,
    "Key, name or other words",
    choice(query, "violates", "Records fail", any(spec.violations)),
    choice(query, "ambiguous", "Tied on", any(spec.attributes.map((each) => each.name))),
    choice(query, "reviewed", "Show", states),
    choice(query, "order", "Order", ORDERS),
  );
  const order = query.has("q") ? "search" : (ORDERS.find(([value]) => value === query.get("order")) ?? ORDERS[0])[1];
  return { parts: [heading(`${spec.name}: ${order}`), form, total, whole, more], onShown };
}
