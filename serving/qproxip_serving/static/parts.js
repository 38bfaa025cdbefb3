// Every text from the server enters the page as a text node, and never as markup.
const ROWS_PER_PAGE = 20;

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

export const paragraph = (text, className = "") => element("p", { className }, text);
export const button = (label, onclick) => element("button", { type: "button", onclick }, label);
export const clock = (seconds) => new Date(1000 * seconds).toLocaleString();
export const figure = (value) => (value === null ? "–" : String(Number(value.toPrecision(8))));

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole >= 3600) return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
  if (whole >= 60) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  const milliseconds = Number((1000 * seconds).toPrecision(3));
  return milliseconds < 1000 ? `${milliseconds} ms` : `${milliseconds / 1000} s`;
}

// A part of the page is drawn again only when its data has changed, so that a table stays on its page.
const drawn = new Map();
export function draw(id, data, nodes) {
  const text = JSON.stringify(data);
  if (drawn.get(id) !== text) document.getElementById(id).replaceChildren(...nodes());
  drawn.set(id, text);
}

// A table that shows one page of its rows at a time.
export function table(titles, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const body = element("tbody", {});
  const position = element("span", {});
  let first = 0;
  const back = button("Previous", () => show(first - ROWS_PER_PAGE));
  const next = button("Next", () => show(first + ROWS_PER_PAGE));

  function show(start) {
    first = start;
    const shown = rows.slice(first, first + ROWS_PER_PAGE);
    body.replaceChildren(...shown.map((cells) => line("td", cells)));
    position.textContent = `${first + 1} to ${first + shown.length} of ${rows.length}`;
    back.disabled = first === 0;
    next.disabled = first + ROWS_PER_PAGE >= rows.length;
  }

  show(0);
  const head = element("thead", {}, line("th", titles));
  const frame = element("div", { className: "table" }, element("table", {}, head, body));
  if (rows.length > ROWS_PER_PAGE) frame.append(element("div", { className: "actions" }, back, next, position));
  return frame;
}
