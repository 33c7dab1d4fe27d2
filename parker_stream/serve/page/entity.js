// One entity: what won and why, whether that is published, and the way on to the next.

import { author, call, entityPath } from "./api.js";
import { button, element, heading, keyOf, notify, redraw, ruleText, signature, tag, titleOf } from "./dom.js";
import { membersOf } from "./members.js";
import { keyAfter, noteOpened, queueAddress } from "./queue.js";
import { gridOf, label, legend, valuesOf } from "./values.js";

const PUBLICATION = {
  published: "This is what the daemon has published.",
  pending: "Saved, but not published yet: waiting for the daemon.",
  too_large: "This entity is too large to publish, so other systems do not have it. Tell whoever runs the daemon.",
  unknown: "The daemon runs another spec or model, so it may publish something else.",
  files: "This comes from files. Your decisions apply the next time that they are fused.",
};
const MOST_NAMED = 8;

function section(title, items) {
  return items.length > 0 && [element("h2", {}, title), element("ul", {}, items.map((each) => element("li", {}, each)))];
}

function failures(spec, review) {
  return spec.rules.flatMap((rule) => {
    const failing = review.records.map(label).filter((_, at) => review.records[at].violations.includes(rule.name));
    const more = failing.length > MOST_NAMED ? ` and ${failing.length - MOST_NAMED} more` : "";
    return failing.length ? [[ruleText(rule), ` is failed by ${failing.slice(0, MOST_NAMED).join(", ")}${more}`]] : [];
  });
}

// An entity's last record may have moved away. Its key, or a record's name, then leads to where that is.
async function movedTo(spec, key) {
  const [found] = spec.has_links ? (await call(`entities?${new URLSearchParams({ q: key, limit: 1 })}`)).summaries : [];
  const isItsRecord = found && (await call(entityPath(key)).then(() => true, () => false));
  return isItsRecord ? found.key : undefined;
}

async function goneView(spec, key) {
  noteOpened(key, { reviewed: true });
  const elsewhere = await movedTo(spec, key);
  const link = elsewhere && element("a", { href: `#/${entityPath(elsewhere)}` }, keyOf([elsewhere]));
  const parts = [
    heading("No entity has the key ", keyOf([key])),
    link && element("p", {}, "The record of that name is in ", link, "."),
    element("a", { href: queueAddress() }, "Back to the queue"),
  ];
  return { parts };
}

export async function entityView(spec, key, query) {
  const path = entityPath(key);
  const fetchReview = () => call(`${path}/review`).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
  const review = await fetchReview();
  if (!review) return goneView(spec, key);
  noteOpened(key, { reviewed: review.accepted !== null, title: review.title });

  async function goOn() {
    const next = await keyAfter(key);
    location.hash = next === undefined ? queueAddress() : `#/${entityPath(next)}`;
  }
  async function accept() {
    if (!review.accepted) await call(`${path}/accepted`, { method: "PUT", body: { author: author() }, etag: review.etag });
    noteOpened(key, { reviewed: true });
    notify(`${review.key_parts.join(" · ")} is accepted.`);
    await goOn();
  }
  async function reopen() {
    await call(`${path}/accepted`, { method: "DELETE", etag: review.etag });
    notify("It is to be reviewed again.");
    await redraw();
  }
  const shortcut = (name, letter, action, properties) =>
    button([name, " ", element("kbd", { "aria-hidden": "true" }, letter)], action, { "aria-keyshortcuts": letter, ...properties });
  const byKey = { a: spec.writable && shortcut("Accept, and go to the next", "a", accept, { class: "primary" }), n: shortcut("Next", "n", goOn) };

  const state = element("p", { class: `state ${review.publication}`, role: "status" }, PUBLICATION[review.publication]);
  // What another has changed is not drawn unasked, or the steward might undo or accept what they have not seen.
  async function onCheck() {
    const now = await fetchReview();
    const isMoving = review.publication === "pending" && spec.has_links;
    if (now?.etag === review.etag) {
      if (now.publication !== review.publication && !document.querySelector("dialog")) await redraw();
    } else if (isMoving && !document.querySelector("dialog")) {
      await redraw();
    } else if (!state.querySelector("button")) {
      state.className = "state pending";
      state.replaceChildren("This entity has changed since you opened it. ", button("Show the change", redraw));
    }
  }

  const isGrid = query.get("view") === "records";
  const otherView = element("a", { href: `#/${path}${isGrid ? "" : "?view=records"}` }, isGrid ? "Show by value" : "Show by record");
  const accepted = review.accepted && [tag(`✓ accepted: ${signature(review.accepted)}`), spec.writable && button("Reopen", reopen)];
  const parts = [
    heading(`${spec.name} `, keyOf(review.key_parts), " ", element("span", { class: "title" }, titleOf(review.title))),
    element("p", { class: "buttons" }, byKey.a, byKey.n, accepted, element("a", { href: queueAddress() }, "Back to the queue"), otherView),
    state,
    isGrid ? gridOf(spec, review) : valuesOf(spec, key, review),
    legend(spec.writable && !isGrid),
    spec.has_links && membersOf(spec, key, review),
    section("Expectations that it breaks", review.unmet.map(ruleText)),
    section("Rules that records fail", failures(spec, review)),
    section("Equally cheap", review.more_ties ? [...review.tie_texts, "and more"] : review.tie_texts),
  ];
  return { parts, onCheck, onKey: (letter) => Object.hasOwn(byKey, letter) && byKey[letter] && byKey[letter].click() };
}
