// Building the page. Text only ever becomes a text node, so nothing that a record holds is read as markup.

export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) made.addEventListener(name.slice(2), value);
    else if (value !== false) made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return made;
}

export function text(value) {
  if (Array.isArray(value)) return `[${value.map(text).join(", ")}]`;
  return String(value?.rawJSON ?? value);
}

export function shown(value) {
  return value === null ? element("span", { class: "null" }, "null") : element("bdi", {}, text(value));
}

export function same(first, second) {
  return JSON.stringify(first) === JSON.stringify(second);
}

export function counted(number, one, many = `${one}s`) {
  return `${Number(text(number)).toLocaleString()} ${text(number) === "1" ? one : many}`;
}

export function keyOf(parts) {
  return element("bdi", {}, parts.join(" · "));
}

export function titleOf(values) {
  const given = values.filter((each) => each !== null);
  return given.length > 0 && element("bdi", {}, given.map(text).join(", "));
}

export function tag(...children) {
  return element("span", { class: "tag" }, children);
}

export function signature({ author, time }) {
  return [author, time && new Date(time).toLocaleString()].filter(Boolean).join(", ");
}

export function ruleText(rule) {
  return [element("b", {}, rule.name), " ", element("code", {}, `${rule.section}: ${rule.text}`)];
}

// A button that acts once, however often it is clicked meanwhile, and that reports a failure.
export function button(label, action, properties = {}) {
  let isBusy = false;
  async function onclick(event) {
    if (isBusy || event.detail > 1) return; // the second click of a double click may land on what has slid there
    isBusy = true;
    try {
      await action();
    } catch (error) {
      notify(error.message, true);
      if (error.status === 412) await redraw();
    } finally {
      isBusy = false;
    }
  }
  return element("button", { type: "button", onclick, ...properties }, label);
}

export function meter(doubt) {
  const share = Number(text(doubt));
  const percent = share > 0 && share < 0.01 ? `${(100 * share).toPrecision(1)}%` : `${Math.round(100 * share)}%`;
  return element("span", { class: "meter" }, element("meter", { value: share, "aria-hidden": "true" }), percent);
}

// A narrow screen shows each row as a card, in which every cell has its column's heading.
export function labelled(headings, rows) {
  for (const each of rows) [...each.cells].forEach((cell, at) => (cell.dataset.label = headings[at]));
  return rows;
}

export function table(headings, rows, properties = {}) {
  const head = element("tr", {}, headings.map((each) => element("th", { scope: "col" }, each)));
  const whole = element("table", properties, element("thead", {}, head), element("tbody", {}, labelled(headings, rows)));
  return element("div", { class: "scroll", tabindex: properties.class === "grid" && "0" }, whole);
}

export function row(heading, ...cells) {
  return element("tr", {}, element("th", { scope: "row" }, heading), cells.map((each) => element("td", {}, each)));
}

export function field(label, control) {
  return element("label", {}, element("span", {}, label), control);
}

export function heading(...children) {
  return element("h1", { tabindex: "-1" }, children);
}

export function notify(message, isProblem = false) {
  const notice = document.getElementById("notice");
  notice.textContent = message && (isProblem ? `Problem: ${message}` : message);
  notice.className = isProblem ? "problem" : "";
}

let draw;

export function drawWith(drawing) {
  draw = drawing;
}

// Draws the current view again from the server's answers, keeping the scroll position and the focus.
export function redraw() {
  return draw();
}
