// A job's duality gap over its steps, on a logarithmic scale.
import { element, shape } from "./parts.js";

const WIDTH = 420, HEIGHT = 170, LEFT = 38, RIGHT = 12, TOP = 8, BOTTOM = 20;
// A gap of zero has no logarithm, and none means more than this one.
const SMALLEST_GAP = 1e-16;
const MOST_LABELS = 6, LEAST_STEPS = 10;

// Each entry of `gaps` is a step and its gap.
export function convergence(gaps) {
  const points = gaps.map(([step, gap]) => ({ step, power: Math.log10(Math.max(gap, SMALLEST_GAP)) }));
  const powers = points.map((point) => point.power);
  const high = Math.ceil(Math.max(...powers));
  const low = Math.min(Math.floor(Math.min(...powers)), high - 1);
  const last = Math.max(points.at(-1).step, LEAST_STEPS);
  const x = (step) => LEFT + (step / last) * (WIDTH - LEFT - RIGHT);
  const y = (power) => TOP + ((high - power) / (high - low)) * (HEIGHT - TOP - BOTTOM);

  const title = "Relative duality gap";
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  for (let power = high; power >= low; power -= Math.ceil((high - low) / MOST_LABELS)) {
    svg.append(
      shape("path", { class: "rule", d: `M${LEFT} ${y(power)}H${WIDTH - RIGHT}` }),
      shape("text", { x: LEFT - 5, y: y(power) + 4, "text-anchor": "end" }, power ? `1e${power}` : "1"),
    );
  }
  const newest = points.at(-1);
  svg.append(
    shape("path", { class: "axis", d: `M${LEFT} ${TOP}V${y(low)}H${WIDTH - RIGHT}` }),
    shape("text", { x: LEFT, y: HEIGHT - 5 }, "step 0"),
    shape("text", { x: WIDTH - RIGHT, y: HEIGHT - 5, "text-anchor": "end" }, `step ${last}`),
    shape("polyline", { class: "series", points: points.map((p) => `${x(p.step)},${y(p.power)}`).join(" ") }),
    shape("circle", { class: "dot", cx: x(newest.step), cy: y(newest.power), r: 3 }),
  );
  return element("figure", {}, element("figcaption", {}, title), svg);
}
