// Which view the address asks for.

import { call } from "./api.js";
import { element, field, heading, notify, redraw } from "./dom.js";
import { entityView } from "./entity.js";
import { overridesView, queueView } from "./lists.js";

let spec;
let latest = 0;

function tokenView() {
  const input = element("input", { type: "password", required: true, pattern: "[ -~]+", "data-focus": true });
  function keep(event) {
    event.preventDefault();
    sessionStorage.setItem("token", input.value);
    redraw();
  }
  const wasWrong = sessionStorage.getItem("token") !== null;
  return [
    heading("This server needs its token"),
    wasWrong && element("p", { role: "alert" }, "That was not the token."),
    element("form", { class: "filters", onsubmit: keep }, field("Token", input), element("button", {}, "Continue")),
  ];
}

async function view() {
  const [path, query] = location.hash.slice(2).split("?");
  try {
    spec ??= await call("spec");
    if (path.startsWith("entities/")) return await entityView(spec, decodeURIComponent(path.slice("entities/".length)));
    return await (path === "overrides" ? overridesView(spec) : queueView(spec, new URLSearchParams(query)));
  } catch (error) {
    if (error.status === 401) return tokenView();
    if (error.status === 503) setTimeout(redraw, 2000);
    return [heading(error.status === 503 ? "One moment" : "This cannot be shown"), element("p", {}, error.message)];
  }
}

async function draw() {
  const turn = ++latest;
  const parts = await view();
  if (turn !== latest) return;
  const main = element("main", {}, parts);
  document.querySelector("main").replaceWith(main);
  document.title = main.querySelector("h1").textContent;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === (location.hash.split("?")[0] || "#/") ? "page" : null;
  }
  (main.querySelector("[data-focus]") ?? main.querySelector("h1")).focus();
}

window.addEventListener("redraw", draw);
window.addEventListener("hashchange", () => {
  notify("");
  draw();
});
draw();
