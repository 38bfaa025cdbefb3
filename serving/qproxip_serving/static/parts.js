// Every text from the server enters the page as a text node, and never as markup.
const ROWS_PER_PAGE = 20;

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export const paragraph = (text, className = "") => element("p", { className }, text);
export const button = (label, onclick) => element("button", { type: "button", onclick }, label);
export const clock = (seconds) => new Date(1000 * seconds).toLocaleString();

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
