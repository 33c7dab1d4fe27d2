// A form control for each type of attribute. Each gives its `parts`, and `read()` returns the value or null.

import { element, field, same, text } from "./dom.js";

const NUMBER = "\\s*-?[0-9]+(\\.[0-9]+)?\\s*";
const STEPS = { millisecond: 0.001, second: 1 };

function choices(label, attribute, value) {
  const options = attribute.values.map((each, at) => element("option", { value: at, selected: same(each, value) }, text(each)));
  const select = element("select", {}, element("option", { value: "" }, "(no value)"), options);
  return { parts: field(label, select), read: () => (select.value === "" ? null : attribute.values[select.value]) };
}

function members(label, attribute, value, given) {
  const isListed = attribute.values.length > 0;
  const known = isListed ? attribute.values : [value, ...given].flatMap((each) => each ?? []);
  const offered = known.filter((each, at) => known.findIndex((other) => same(each, other)) === at);
  const boxes = offered.map((each) => element("input", { type: "checkbox", checked: (value ?? []).some((own) => same(own, each)) }));
  const further = element("input", { autocomplete: "off" });
  const isNull = element("input", { type: "checkbox" });
  const ticked = (box, name) => element("label", { class: "ticked" }, box, name);
  const parts = element(
    "fieldset",
    {},
    element("legend", {}, label),
    boxes.map((box, at) => ticked(box, element("bdi", {}, text(offered[at])))),
    !isListed && field("Further members, with commas between them", further),
    ticked(isNull, "no value at all"),
  );
  const typed = () => further.value.split(",").map((each) => each.trim()).filter(Boolean);
  return { parts, read: () => (isNull.checked ? null : [...offered.filter((_, at) => boxes[at].checked), ...typed()]) };
}

// Returns an input's properties, how a value is spelled in it, and how its text becomes a value.
function typing({ kind, unit }) {
  if (kind === "integer" || kind === "decimal") {
    // It goes as a number, since text would be read with the spec's own decimal mark.
    const number = (typed) => JSON.rawJSON(typed.trim().replace(/^(-?)0+(?=[0-9])/, "$1"));
    return [{ inputmode: "decimal", pattern: NUMBER }, text, number];
  }
  if (kind === "date") return [{ type: "date", max: "9999-12-31" }, text, String];
  if (kind === "time" && unit !== "microsecond") return [{ type: "time", step: STEPS[unit] ?? 60 }, text, String];
  if (kind === "datetime" && unit !== "microsecond") {
    const local = (value) => value.replace("Z", "").replace(/(\.\d{3})\d+$/, "$1");
    const utc = (typed) => `${typed}${typed.length === 16 ? ":00" : ""}Z`;
    return [{ type: "datetime-local", step: STEPS[unit] ?? 60, max: "9999-12-31T23:59" }, local, utc];
  }
  return [{}, text, String];
}

function typed(label, attribute, value) {
  const [properties, spell, parse] = typing(attribute);
  const input = element("input", { ...properties, autocomplete: "off", "aria-describedby": "hint" });
  input.value = value === null ? "" : spell(value);
  const untouched = input.value;
  const hint = `${attribute.kind === "datetime" && properties.type ? "a date and a time in UTC" : attribute.hint}`;
  function read() {
    if (input.value === untouched) return value; // an input may have dropped a line break from it
    if (!input.validity.valid) throw new Error(`the value must be ${hint}.`);
    return input.value.trim() ? parse(input.value) : null;
  }
  return { parts: [field(label, input), element("small", { id: "hint" }, `Give ${hint}, or nothing for no value.`)], read };
}

// `given` are the values that the entity's records have.
export function controlFor(attribute, value, given) {
  if (attribute.kind === "set") return members("Members", attribute, value, given);
  return (attribute.values.length ? choices : typed)("Value", attribute, value);
}
