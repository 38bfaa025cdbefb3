// One of a family's figures over time, with its promotions marked.
import { clock, element, shape } from "./parts.js";

const WIDTH = 340, HEIGHT = 110, RIGHT = 12, TOP = 16, BOTTOM = 20;
// The room on the left follows the top label, at this width for each character of the plot's font.
const CHARACTER_WIDTH = 7, LABEL_GAP = 5;
// Points that lie this many usual intervals apart had no traffic between them.
const GAP_INTERVALS = 4;

const rounded = (value) => String(Number(value.toPrecision(3)));

// The stretches that a line may join. None crosses a gap or a promotion.
function stretches(points, marks) {
  const intervals = points.slice(1).map((point, i) => point.time - points[i].time);
  const usual = intervals.sort((a, b) => a - b)[Math.floor((intervals.length - 1) / 2)];
  const found = [];
  points.forEach((point, i) => {
    const before = points[i - 1]?.time ?? -Infinity;
    const isPromoted = marks.some((v) => before < v.promoted && v.promoted <= point.time);
    if (i === 0 || isPromoted || point.time - before > GAP_INTERVALS * usual) found.push([]);
    found.at(-1).push(point);
  });
  return found;
}

// Each entry of `series` is a time, a number of requests, and their mean value, which `worded` writes.
export function plot(title, series, versions, worded = rounded) {
  const points = series.map(([time, requests, value]) => ({ time, requests, value }));
  const first = points[0].time;
  const marks = versions
    .flatMap((v) => [...v.promoted_before, v.promoted].map((promoted) => ({ version: v.version, promoted })))
    .filter((mark) => mark.promoted >= first);
  const last = Math.max(points.at(-1).time, first + 1, ...marks.map((v) => v.promoted));
  const most = Math.max(...points.map((point) => point.value)) || 1;
  const left = LABEL_GAP + CHARACTER_WIDTH * worded(most).length;
  const x = (time) => left + ((time - first) / (last - first)) * (WIDTH - left - RIGHT);
  const y = (value) => HEIGHT - BOTTOM - (value / most) * (HEIGHT - TOP - BOTTOM);
  const line = (stretch) => stretch.map((point) => `${x(point.time)},${y(point.value)}`).join(" ");

  const caption = element("figcaption", {}, title);
  const cursor = shape("circle", { class: "cursor", r: 0 });
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  svg.append(
    shape("path", { class: "axis", d: `M${left} ${TOP}V${y(0)}H${WIDTH - RIGHT}` }),
    ...[0, most].map((v) => shape("text", { x: left - LABEL_GAP, y: y(v) + 4, "text-anchor": "end" }, v ? worded(v) : "0")),
    shape("text", { x: left, y: HEIGHT - 5 }, clock(first)),
    shape("text", { x: WIDTH - RIGHT, y: HEIGHT - 5, "text-anchor": "end" }, clock(last)),
    ...stretches(points, marks).map((stretch) => shape("polyline", { class: "series", points: line(stretch) })),
    ...points.map((point) => shape("circle", { class: "dot", cx: x(point.time), cy: y(point.value), r: 2 })),
    ...marks.flatMap((v) => [
      shape("line", { class: "promotion", x1: x(v.promoted), x2: x(v.promoted), y1: TOP, y2: y(0) }),
      shape("text", { x: x(v.promoted), y: TOP - 4, "text-anchor": "middle" }, `v${v.version}`),
    ]),
    cursor,
  );

  svg.onpointermove = svg.onpointerdown = (event) => {
    const box = svg.getBoundingClientRect();
    const distance = (point) => Math.abs(x(point.time) - ((event.clientX - box.left) * WIDTH) / box.width);
    const near = points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
    const time = new Date(1000 * near.time).toLocaleTimeString();
    caption.textContent = `${title}: ${worded(near.value)} at ${time}, over ${near.requests} requests`;
    for (const [name, value] of [["cx", x(near.time)], ["cy", y(near.value)], ["r", 4]]) {
      cursor.setAttribute(name, value);
    }
  };
  svg.onmouseleave = () => {
    caption.textContent = title;
    cursor.setAttribute("r", 0);
  };
  return element("figure", {}, caption, svg);
}
