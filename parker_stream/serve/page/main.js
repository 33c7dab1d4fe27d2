// Which view the address asks for, and what happens while the server or Kafka is away.

import { UNREACHABLE, call } from "./api.js";
import { drawWith, element, field, heading, notify } from "./dom.js";
import { entityView } from "./entity.js";
import { overridesView } from "./overrides.js";
import { forgetQueue, queueView } from "./queue.js";

const CHECK_EVERY = 2000;
let spec;
let latest = 0;
// A view has its `parts`. It may have `onShown`, `onCheck` and `onKey`, and `isWaiting` if it must be tried again.
let current = {};
let drawnAt;

function tokenView() {
  const input = element("input", { type: "password", required: true, pattern: "[ -~]+" });
  function keep(event) {
    event.preventDefault();
    localStorage.setItem("token", input.value);
    draw();
  }
  const parts = [
    heading("This server needs its token"),
    localStorage.getItem("token") !== null && element("p", { role: "alert" }, "That was not the token."),
    element("form", { class: "filters", onsubmit: keep }, field("Token", input), element("button", {}, "Continue")),
  ];
  return { parts, onShown: () => input.focus(), needsToken: true };
}

async function view() {
  const [path, search] = location.hash.slice(2).split("?");
  const query = new URLSearchParams(search);
  try {
    spec ??= await call("spec");
    if (path.startsWith("entities/")) return await entityView(spec, decodeURIComponent(path.slice("entities/".length)), query);
    return await (path === "overrides" ? overridesView : queueView)(spec, query);
  } catch (error) {
    if (error.status === 401) return tokenView();
    const isWaiting = [UNREACHABLE, 503].includes(error.status);
    const advice = isWaiting ? "The page goes on by itself." : element("a", { href: "#/" }, "Back to the queue");
    return { parts: [heading(isWaiting ? "One moment" : "This cannot be shown"), element("p", {}, error.message, " ", advice)], isWaiting };
  }
}

async function draw() {
  const turn = ++latest;
  const next = await view();
  if (turn !== latest) return;
  const isSameAddress = drawnAt === location.hash;
  const focused = isSameAddress && document.activeElement.dataset.id;
  const main = element("main", {}, next.parts);
  document.querySelector("main").replaceWith(main);
  [current, drawnAt] = [next, location.hash];
  document.title = main.querySelector("h1").textContent;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === (location.hash.split("?")[0] || "#/") ? "page" : null;
  }
  if (!isSameAddress) scrollTo(0, 0);
  const again = [...main.querySelectorAll("[data-id]")].find((each) => each.dataset.id === focused);
  (again ?? main.querySelector("h1")).focus({ preventScroll: true });
  next.onShown?.();
}

async function check() {
  let problem = "";
  try {
    const status = await call("status", { patience: 5 * CHECK_EVERY });
    if (status.problem) problem = `${status.problem} What you see may be out of date, and saving may fail.`;
    await (current.isWaiting || current.needsToken ? draw() : current.onCheck?.());
  } catch (error) {
    if (error.status !== 404) spec = undefined; // the server may come back with another
    if (error.status === UNREACHABLE) problem = "The server does not answer. Nothing can be saved until it is back.";
    if (error.status === 503) problem = "The server is catching up. Nothing can be saved until it has.";
    if (error.status === 401 && !current.needsToken) await draw();
  }
  const outage = document.getElementById("outage");
  if (outage.textContent !== problem) outage.textContent = problem;
  setTimeout(check, CHECK_EVERY);
}

function onKey(event) {
  const isTyping = event.target.closest("input, select, textarea") || document.querySelector("dialog");
  if (!isTyping && !(event.repeat || event.ctrlKey || event.metaKey || event.altKey)) current.onKey?.(event.key);
}

history.scrollRestoration = "manual";
drawWith(draw);
document.addEventListener("keydown", onKey);
document.querySelector("nav a").addEventListener("click", (event) => {
  forgetQueue();
  if (event.target.hash === (location.hash || "#/")) draw();
});
window.addEventListener("hashchange", () => {
  document.querySelector("dialog")?.dispatchEvent(new Event("leave"));
  if (document.getElementById("notice").classList.contains("problem")) notify("");
  draw();
});
draw().then(check);
