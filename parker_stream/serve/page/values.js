// An entity's attributes: one line for each distinct value, or as a second view the grid of its records.

import { call, overridePath } from "./api.js";
import { controlFor } from "./controls.js";
import { decide } from "./dialog.js";
import { button, counted, element, meter, redraw, row, ruleText, same, shown, signature, table, tag, text } from "./dom.js";
import { undoButton } from "./overrides.js";

const MARKS = { won: ["✓", "chosen"], lost: ["✕", "overruled"], failing: ["!", "fails a rule or is unreadable"] };
const FEW_VALUES = 4;
const FEW_SOURCES = 4;

function mark(kind) {
  const [sign, meaning] = MARKS[kind];
  return element("span", { class: `mark ${kind}`, role: "img", "aria-label": meaning, title: meaning }, sign);
}

export function legend(canTake) {
  const marks = Object.entries(MARKS).map(([kind, [, meaning]]) => element("span", {}, mark(kind), meaning));
  return element("p", { class: "legend" }, marks, canTake && element("span", {}, "Choose an overruled value to take it."));
}

export function label(record, number) {
  return [record.source, record.record_id].filter(Boolean).join(" / ") || `record ${number + 1}`;
}

function edit(spec, key, review, attribute, offered) {
  const path = overridePath(key, attribute.name);
  const { value, given } = review.attributes.find((each) => each.name === attribute.name);
  const control = controlFor(attribute, offered, given.filter((each) => each.weight !== null).map((each) => each.value));
  async function preview(etag) {
    const { changes, unmet } = await call(`${path}/preview`, { method: "POST", body: { value: control.read() }, etag });
    const rows = changes.map((each) => row(each.attribute, shown(each.old), shown(each.new)));
    const unchanged = element("p", {}, "No value changes. This one then stays, whatever the sources say.");
    const warnings = unmet.map((rule) => element("p", { class: "warning" }, "Warning: this breaks the expectation ", ruleText(rule)));
    return { parts: [rows.length ? table(["Would change", "From", "To"], rows) : unchanged, warnings], warning: unmet.map((each) => each.name).join() };
  }
  async function save(etag, signed) {
    await call(path, { method: "PUT", body: { value: control.read(), ...signed }, etag });
    return `The override of ${attribute.name} is saved.`;
  }
  const title = `Override ${attribute.name}`;
  decide({ spec, key, etag: review.etag, title, fields: control.parts, preview, save, startsAtReason: !same(offered, value) });
}

function sources({ sources: names, records }) {
  const all = element("bdi", {}, names.join(", "));
  if (names.length <= FEW_SOURCES) return [all, names.length < Number(text(records)) && ` (${counted(records, "record")})`];
  const some = `${names.slice(0, FEW_SOURCES - 1).join(", ")} and ${names.length - FEW_SOURCES + 1} more (${counted(records, "record")})`;
  return element("details", {}, element("summary", {}, element("bdi", {}, some)), all);
}

function line(given, take) {
  const kind = given.weight === null ? "failing" : given.is_chosen ? "won" : "lost";
  const content = [mark(kind), given.value === null ? element("i", {}, "cleared") : shown(given.value)];
  const value = take && kind === "lost" ? button(content, () => take(given.value), { class: "value", title: "Take this value" }) : element("span", { class: "value" }, content);
  const weight = given.weight === null ? "unreadable" : `weight ${Number(text(given.weight)).toLocaleString()}`;
  return element("li", { class: kind }, value, element("div", { class: "sources" }, sources(given)), element("small", {}, weight));
}

function lines({ given, more_given: more }, take) {
  const list = (some) => element("ul", { class: "given" }, some.map((each) => line(each, take)));
  if (given.length <= FEW_VALUES + 1) return given.length > 0 && list(given);
  const unlisted = text(more) !== "0" && element("small", {}, `${text(more)} more are not shown.`);
  const summary = element("summary", {}, counted(given.length - FEW_VALUES, "lighter value"));
  return [list(given.slice(0, FEW_VALUES)), element("details", {}, summary, list(given.slice(FEW_VALUES)), unlisted)];
}

export function valuesOf(spec, key, review) {
  const rows = review.attributes.map((reviewed, at) => {
    const [attribute, { name }] = [spec.attributes[at], reviewed];
    const take = spec.writable && !attribute.per_source && ((value) => edit(spec, key, review, attribute, value));
    const own = review.overrides.filter((each) => each.attribute === name);
    const override = own.find((each) => each.stands) ?? own[0];
    const fused = [
      element("b", {}, attribute.per_source ? "(per source)" : shown(reviewed.value)),
      override && tag(override.stands ? "✎ overridden" : "! override without effect"),
      take && button("Edit", () => take(reviewed.value), { "aria-label": `Edit ${name}`, "data-id": `edit ${name}` }),
      take && override && undoButton(override, () => review.etag, redraw),
      override && element("small", {}, signature(override)),
    ];
    const why = review.why[name].code !== "agreed" && element("p", { class: "why" }, review.why[name].text);
    const cells = [element("td", { class: "fused" }, element("div", {}, fused)), element("td", {}, meter(review.doubt[name]))];
    return element("tr", {}, element("th", { scope: "row" }, name), cells, element("td", { class: "wide" }, lines(reviewed, take), why));
  });
  return table(["Attribute", "Fused", "Doubt", "What the sources say"], rows, { class: "values" });
}

function cell(record, name) {
  if (Object.hasOwn(record.unreadable, name)) return element("td", { class: "lost" }, mark("failing"), shown(record.unreadable[name]));
  const isClaim = record.claims.includes(name);
  if (record.values[name] === null && !isClaim) return element("td", {}, shown(null));
  const kind = record.kept.includes(name) ? "won" : "lost";
  const value = isClaim ? element("i", {}, "cleared") : shown(record.values[name]);
  return element("td", { class: kind }, mark(kind), record.failing.includes(name) && mark("failing"), value);
}

export function gridOf(spec, review) {
  const names = spec.attributes.map((each) => each.name);
  const rows = review.records.map((record, at) => element("tr", {}, element("th", { scope: "row" }, label(record, at)), names.map((name) => cell(record, name))));
  const fused = row("Fused", ...review.attributes.map((each, at) => (spec.attributes[at].per_source ? "(per source)" : shown(each.value))));
  fused.className = "fused";
  const more = text(review.more_records) !== "0" && element("p", {}, `${text(review.more_records)} more records are not shown.`);
  return [table(["Record", ...names], [fused, ...rows], { class: "grid" }), more];
}
