// The dialog in which a steward decides something. It previews, asks why, and saves once.

import { author, call, entityPath } from "./api.js";
import { element, field, notify, redraw } from "./dom.js";

// `preview(etag)` gives the `parts` that say what would happen, and any `warning` that must be seen before saving.
// `save(etag, { author, reason })` stores the decision, and gives the words that say so. Both throw to refuse.
export function decide({ spec, key, etag, title, fields, preview, save, startsAtReason = false }) {
  const reason = element("input", { required: true, maxlength: 1000, autofocus: startsAtReason });
  const name = element("input", { maxlength: 200, value: author() ?? "" });
  const result = element("div", { class: "result", "aria-live": "polite" });
  const problem = element("p", { class: "problem", role: "alert" });
  const saveButton = element("button", { class: "primary" }, "Save");
  const cancelButton = element("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  let turn = 0;
  let previewing; // gives the last preview's warning, or null if it was refused
  let seenWarning = "";
  let isSaving = false;
  let isStale = false;

  async function refuse(error) {
    problem.textContent = `Not possible: ${error.message}`;
    if (error.status !== 412) return;
    // The steward has now been told, so a second Save goes ahead, on the entity as it has become.
    problem.textContent = `Wait: ${error.message} Check the preview, and save again if you still mean to.`;
    isStale = true;
    ({ etag } = await call(`${entityPath(key)}/review`).catch(() => ({ etag })));
    saveButton.textContent = "Save anyway";
    startPreview(true);
  }

  async function showPreview(own, keepsProblem) {
    try {
      const { parts, warning = "" } = await preview(etag);
      if (own !== turn) return null;
      result.replaceChildren(element("div", {}, parts));
      if (!keepsProblem) problem.textContent = "";
      seenWarning = warning;
      return warning;
    } catch (error) {
      if (own !== turn) return null;
      result.replaceChildren();
      if (error.status === 412 && keepsProblem) problem.textContent = `Not possible: ${error.message}`;
      else await refuse(error);
      return null;
    }
  }

  function startPreview(keepsProblem) {
    previewing = showPreview(++turn, keepsProblem);
  }

  function setSaving(value) {
    isSaving = value;
    cancelButton.disabled = inputs.disabled = value;
    saveButton.ariaDisabled = dialog.ariaBusy = value;
    if (value) saveButton.focus();
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (isSaving) return;
    const [known, label] = [seenWarning, saveButton.textContent];
    setSaving(true);
    // Enter may come before the preview. That is waited for, in case it warns or finds a conflict.
    const warning = await previewing;
    try {
      if (saveButton.textContent !== label || (warning && warning !== known)) return;
      saveButton.textContent = "Saving…";
      const words = await save(etag, { author: name.value.trim() || null, reason: reason.value });
      if (!spec.user) localStorage.setItem("author", name.value.trim());
      [isSaving, isStale] = [false, true];
      dialog.close();
      notify(words);
    } catch (error) {
      saveButton.textContent = label;
      await refuse(error);
      if (!error.status || error.status === 503) problem.append(" It may not have been saved.");
      if (!dialog.isConnected) notify(problem.textContent, true);
    } finally {
      setSaving(false);
    }
  }

  function onclose() {
    if (isSaving && !dialog.dataset.isLeft) return dialog.showModal(); // a browser lets a repeated Esc through
    dialog.remove();
    if (isStale) redraw();
  }

  function onleave() {
    dialog.dataset.isLeft = "true";
    dialog.close();
  }

  const keepOpen = (event) => isSaving && (event.type === "cancel" || event.key === "Escape") && event.preventDefault();
  const inputs = element(
    "fieldset",
    { class: "plain" },
    element("div", { class: "stack", oninput: () => startPreview(isStale) }, fields),
    result,
    field("Reason", reason),
    spec.user ? element("small", {}, `Signed in as ${spec.user}`) : field("Your name", name),
  );
  const actions = element("p", { class: "actions" }, saveButton, cancelButton);
  const form = element("form", { onsubmit }, element("h2", { id: "deciding" }, title), inputs, problem, actions);
  const dialog = element("dialog", { "aria-labelledby": "deciding", onclose, onleave, oncancel: keepOpen, onkeydown: keepOpen }, form);
  document.body.append(dialog);
  dialog.showModal();
  startPreview(false);
}
