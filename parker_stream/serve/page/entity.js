// One entity: what each source said, what won and why, and the dialog in which to override a value.

import { call, entityPath, overridePath } from "./api.js";
import { element, field, heading, meter, notify, redraw, row, same, shown, table, text } from "./dom.js";
import { undoButton } from "./lists.js";

const MARKS = { won: ["✓", "published"], lost: ["✕", "overruled"], failing: ["!", "fails a rule or is unreadable"] };

function mark(kind) {
  const [sign, meaning] = MARKS[kind];
  return element("span", { class: `mark ${kind}`, role: "img", "aria-label": meaning, title: meaning }, sign);
}

function label(record, number) {
  return [record.source, record.record_id].filter(Boolean).join(" / ") || `record ${number + 1}`;
}

function differences(spec, before, after) {
  return spec.attributes.filter(({ name }) => !same(before[name], after[name])).map(({ name }) => name);
}

function claim(record, attribute, take) {
  const { name } = attribute;
  const value = record.values[name];
  if (Object.hasOwn(record.unreadable, name)) {
    return element("td", { class: "lost" }, mark("failing"), element("s", {}, shown(record.unreadable[name])));
  }
  const isClaim = record.claims.includes(name);
  if (value === null && !isClaim) return element("td", {}, shown(null));
  const kind = record.kept.includes(name) ? "won" : "lost";
  const content = [mark(kind), record.failing.includes(name) && mark("failing"), isClaim ? "cleared" : shown(value)];
  const button = { class: "value", title: "Take this value", onclick: () => take(value) };
  return element("td", { class: kind }, take ? element("button", button, content) : content);
}

function grid(spec, key, review) {
  const rows = spec.attributes.map((attribute) => {
    const { name } = attribute;
    const take = spec.writable && !attribute.per_source && ((value) => openDialog(spec, key, review, attribute, value));
    const override = review.overrides.find((each) => each.attribute === name);
    const edit = { "aria-label": `Edit ${name}`, onclick: () => take(review.entity[name]) };
    const fused = attribute.per_source ? "(per source)" : shown(review.entity[name]);
    return element(
      "tr",
      {},
      element("th", { scope: "row" }, name),
      element("td", { class: "fused" }, fused, override?.stands && element("span", { class: "tag" }, "✎ overridden")),
      element("td", {}, meter(review.doubt[name])),
      review.records.map((record) => claim(record, attribute, take)),
      take && element("td", { class: "actions" }, element("button", edit, "Edit"), override && undoButton(override)),
    );
  });
  const headings = ["Attribute", "Fused", "Doubt", ...review.records.map(label)];
  return table(spec.writable ? [...headings, "Action"] : headings, rows, { class: "grid" });
}

function section(title, items) {
  return items.length > 0 && [element("h2", {}, title), element("ul", {}, items.map((each) => element("li", {}, each)))];
}

export async function entityView(spec, key) {
  const review = await call(`${entityPath(key)}/review`);
  const failures = spec.rules.flatMap((rule) => {
    const failing = review.records.map(label).filter((_, at) => review.records[at].violations.includes(rule.name));
    const said = [element("b", {}, rule.name), " ", element("code", {}, `${rule.section}: ${rule.text}`)];
    return failing.length ? [[said, ` is failed by ${failing.join(", ")}`]] : [];
  });
  const ties = review.ties.map((tie) => {
    const parts = differences(spec, review.entity, tie).map((name) => `${name} = ${text(tie[name])}`);
    return parts.join(", ") || "other values for single sources";
  });
  const legend = Object.entries(MARKS).map(([kind, [, meaning]]) => element("span", {}, mark(kind), meaning));
  return [
    heading(`${spec.name} `, element("bdi", {}, key)),
    element("p", { class: "legend" }, legend, spec.writable && element("span", {}, "Choose a source's value to take it.")),
    grid(spec, key, review),
    text(review.more_records) !== "0" && element("p", {}, `${text(review.more_records)} more records are not shown.`),
    section("Why each value won", review.reasons.map((each) => [element("b", {}, each.name), `: ${each.text}`])),
    section("Rules that records fail", failures),
    section("Equally cheap", review.more_ties ? [...ties, "and more"] : ties),
  ];
}

function openDialog(spec, key, review, attribute, offered) {
  const path = overridePath(key, attribute.name);
  const spelled = offered === null ? "" : Array.isArray(offered) ? JSON.stringify(offered) : text(offered);
  const input = element("input", { value: spelled, list: "values", autocomplete: "off", oninput: preview });
  const reason = element("input", { required: true, maxlength: 1000, autofocus: !same(offered, review.entity[attribute.name]) });
  const author = element("input", { maxlength: 200, value: localStorage.getItem("author") ?? "" });
  const result = element("div", { class: "result", "aria-live": "polite" });
  const save = element("button", { class: "primary", disabled: true }, "Save");
  const untouched = input.value;
  let latest = 0;

  // An offered value goes back as it came, since its text might be read in a source's own format.
  const value = () => (input.value === untouched ? offered : input.value || null);

  function refuse(error) {
    result.replaceChildren(element("p", { class: "problem" }, `Not possible: ${error.message}`));
  }

  async function preview() {
    const turn = ++latest;
    save.disabled = true;
    try {
      const after = await call(`${path}?dry_run=true`, "PUT", { value: value() });
      if (turn !== latest) return;
      const changed = differences(spec, review.entity, after);
      const rows = changed.map((name) => row(name, shown(review.entity[name]), shown(after[name])));
      const unchanged = element("p", {}, "No value changes. This one then stays, whatever the sources say.");
      result.replaceChildren(rows.length ? table(["Would change", "From", "To"], rows) : unchanged);
      save.disabled = false;
    } catch (error) {
      if (turn === latest) refuse(error);
    }
  }

  async function submit(event) {
    event.preventDefault();
    save.disabled = true;
    try {
      await call(path, "PUT", { value: value(), reason: reason.value, author: author.value || null });
      localStorage.setItem("author", author.value);
      dialog.close();
      notify(`The override of ${attribute.name} is saved.`);
      redraw();
    } catch (error) {
      refuse(error);
      save.disabled = false;
    }
  }

  const cancel = element("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const dialog = element(
    "dialog",
    { "aria-labelledby": "deciding", onclose: () => dialog.remove() },
    element(
      "form",
      { onsubmit: submit },
      element("h2", { id: "deciding" }, `Override ${attribute.name}`),
      field("Value (empty for null)", input),
      element("datalist", { id: "values" }, attribute.values.map((each) => element("option", { value: text(each) }))),
      result,
      field("Reason", reason),
      field("Your name", author),
      element("p", { class: "actions" }, save, cancel),
    ),
  );
  document.querySelector("main").append(dialog);
  dialog.showModal();
  preview();
}
