// A family's factorisations for each request over time, with its promotions marked.
const WIDTH = 420, HEIGHT = 150, LEFT = 30, RIGHT = 12, TOP = 16, BOTTOM = 22;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

export function plot(steps, promotions) {
  const first = steps[0][0], marks = promotions.filter((v) => v.promoted >= first);
  const last = Math.max(steps.at(-1)[0], first + 1, ...marks.map((v) => v.promoted));
  const most = Math.ceil(Math.max(1, ...steps.map((point) => point[2])));
  const x = (time) => LEFT + ((time - first) / (last - first)) * (WIDTH - LEFT - RIGHT);
  const y = (value) => HEIGHT - BOTTOM - (value / most) * (HEIGHT - TOP - BOTTOM);
  const clock = (time) => new Date(1000 * time).toLocaleString();
  const label = "Factorisations for each request over time";
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label });
  svg.append(
    shape("path", { class: "axis", d: `M${LEFT} ${TOP}V${y(0)}H${WIDTH - RIGHT}` }),
    ...[0, most].map((v) => shape("text", { x: LEFT - 5, y: y(v) + 4, "text-anchor": "end" }, v)),
    shape("text", { x: LEFT, y: HEIGHT - 6 }, clock(first)),
    shape("text", { x: WIDTH - RIGHT, y: HEIGHT - 6, "text-anchor": "end" }, clock(last)),
    shape("polyline", { class: "steps", points: steps.map((p) => `${x(p[0])},${y(p[2])}`).join(" ") }),
    ...steps.map((p) => shape("circle", { class: "dot", cx: x(p[0]), cy: y(p[2]), r: 2 })),
    ...marks.flatMap((v) => [
      shape("line", { class: "promotion", x1: x(v.promoted), x2: x(v.promoted), y1: TOP, y2: y(0) }),
      shape("text", { x: x(v.promoted), y: TOP - 4, "text-anchor": "middle" }, `v${v.version}`),
    ]),
  );
  return svg;
}
