// The page's own small plots, as SVG. Those of an answer are drawn by the cluster.
import { compact } from "./common.js";

const WIDTH = 340, HEIGHT = 140, LEFT = 58, RIGHT = 334, TOP = 8, BOTTOM = 120;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function roundUp(value) {
  return [1, 2, 5, 10, 20].map(n => n * 10 ** Math.floor(Math.log10(value))).find(round => round >= value);
}

// Round values between low and high, each with its label.
function ticks(low, high) {
  const step = roundUp((high - low) / 5);
  const decimals = -Math.floor(Math.log10(step) + 1e-9), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => {
    const value = (first + n) * step, plain = value.toFixed(Math.min(Math.max(decimals, 0), 100));
    return [value, plain.length <= 9 ? plain : value.toExponential(3)];
  });
}

// An estimate and its interval against the number of replications.
// Each point is [replications, mean, low, high]. The axis runs to `total`.
export function plot(name, allPoints, total) {
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${name}, as replications accumulate` });
  const points = allPoints.filter(point => point.every(Number.isFinite));
  if (!points.length) return svg;

  // The first intervals are far wider than the rest, and would flatten them.
  const [count, mean, lastLow, lastHigh] = points.at(-1);
  const settled = points.filter(([n]) => n >= count / 12);
  let low = Math.min(...settled.map(point => point[2])), high = Math.max(...settled.map(point => point[3]));
  const margin = Math.max(0.15 * (high - low), 1e-5 * Math.abs(mean)) || 1;
  [low, high] = [low - margin, high + margin];
  // Far from its end, a run is drawn on a shorter axis, which grows as it fills.
  const reach = Math.min(total, roundUp(count));
  const x = n => LEFT + (RIGHT - LEFT) * n / reach;
  const y = value => BOTTOM - (BOTTOM - TOP) * (value - low) / (high - low);
  const line = column => points.map(point => `${x(point[0])},${y(point[column])}`);

  for (const [value, label] of ticks(low, high)) {
    svg.append(
      shape("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value) }),
      shape("text", { x: LEFT - 6, y: y(value) + 3, "text-anchor": "end" }, label));
  }
  const area = `${LEFT} ${TOP} ${WIDTH - LEFT} ${BOTTOM - TOP}`;
  const clipped = shape("svg", { x: LEFT, y: TOP, width: WIDTH - LEFT, height: BOTTOM - TOP, viewBox: area });
  clipped.append(
    shape("polygon", { class: "band", points: [...line(2), ...line(3).reverse()].join(" ") }),
    shape("polyline", { class: "mean", points: line(1).join(" ") }),
    shape("line", { class: "mean", x1: x(count), x2: x(count), y1: y(lastLow), y2: y(lastHigh) }),
    shape("circle", { cx: x(count), cy: y(mean), r: 3 }));
  svg.append(
    clipped,
    shape("text", { x: LEFT, y: HEIGHT - 4 }, "0"),
    shape("text", { x: RIGHT, y: HEIGHT - 4, "text-anchor": "end" }, `${compact(reach)} replications`));
  return svg;
}

// Arrivals in each hour of the day.
export function bars(rates) {
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} 72`, role: "img", "aria-label": "Arrivals in each hour of the day" });
  const width = WIDTH / rates.length, most = Math.max(...rates), floor = 58;
  svg.append(shape("line", { class: "grid", x1: 0, x2: WIDTH, y1: floor, y2: floor }));
  rates.forEach((rate, hour) => {
    const height = (floor - 2) * rate / most;
    const bar = shape("rect", { x: hour * width + 1, y: floor - height, width: width - 2, height, rx: 1.5 });
    bar.append(shape("title", {}, `${hour}:00: ${compact(rate)} an hour`));
    svg.append(bar, hour % 4 ? "" : shape("text", { x: hour * width + 1, y: 70 }, `${hour}:00`));
  });
  return svg;
}
