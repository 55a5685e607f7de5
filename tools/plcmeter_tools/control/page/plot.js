// One plot of values that share a unit, against time. The pointer or the arrow keys read it.

import { formatNumber, timeTicks, valueTicks } from "./axes.js";
import { h, setText, svg } from "./dom.js";

const HEIGHT = 220;
const MARGIN = { top: 10, right: 24, bottom: 24 };
const DIGIT_WIDTH = 7.5;
const TICK_WIDTH = 85;
const COLOURS = 6;

/** The path of a series. A value for a period is a step that spans it, and others are points. */
function outline({ times, steps }, values, x, y, floor) {
  const runs = [];
  values.forEach((value, i) => {
    if (value === null) return;
    const joined = i > 0 && values[i - 1] !== null && times[i] > times[i - 1];
    if (!joined) runs.push([]);
    if (steps || !joined) runs.at(-1).push([x(times[steps ? i - 1 : i]), y(value)]);
    runs.at(-1).push([x(times[i]), y(value)]);
  });
  const closed = (run) => [[run[0][0], floor], ...run, [run.at(-1)[0], floor]];
  return runs.map((run) => `M${(floor === undefined ? run : closed(run)).join("L")}`).join("");
}

/** `show` takes a group of series.js. A minor series is drawn only when it is asked for. */
export function createPlot() {
  let data = null;
  let x = null;
  let cursor = null; // the row that is being read, or else the newest
  let boxes = [];
  let readings = [];

  const axis = h("strong");
  const moment = h("span", { class: "muted mono" });
  const legend = h("div", { class: "legend" });
  const rule = svg("line", { class: "cursor", y1: MARGIN.top, y2: HEIGHT - MARGIN.bottom });
  const picture = svg("svg", { height: HEIGHT, role: "img", tabindex: 0 });
  const element = h("figure", {}, h("figcaption", {}, axis, moment), picture, legend);

  function nearest(distance) {
    const distances = data.times.map((time) => Math.abs(distance(time)));
    return distances.lastIndexOf(Math.min(...distances));
  }

  function read(index) {
    cursor = index;
    const at = Math.min(index ?? Infinity, data.times.length - 1);
    setText(moment, data.labels[at]);
    data.series.forEach(({ values }, i) => {
      setText(readings[i], values[at] === null ? "–" : `${formatNumber(values[at])} ${data.unit}`);
    });
    rule.classList.toggle("shown", index !== null);
    for (const end of ["x1", "x2"]) rule.setAttribute(end, x(data.times[at]));
  }

  function draw() {
    const width = picture.clientWidth;
    if (!data || !width) return;
    const chosen = data.series.filter((_, i) => boxes[i].checked);
    const all = chosen.flatMap(({ values }) => values).filter((value) => value !== null);
    if (data.steps || !all.length) all.push(0);
    const ticks = valueTicks(
      all.reduce((a, b) => Math.min(a, b)),
      all.reduce((a, b) => Math.max(a, b)),
    );
    const left = 14 + DIGIT_WIDTH * Math.max(...ticks.map((tick) => formatNumber(tick).length));
    const [right, bottom] = [width - MARGIN.right, HEIGHT - MARGIN.bottom];
    const [start, end] = [Math.min(...data.times), Math.max(...data.times)];
    const scale = (from, to, low, high) => (value) =>
      Math.round(10 * (low + ((high - low) * (value - from)) / (to - from || 1))) / 10;
    x = scale(start, end, left, right);
    const y = scale(ticks[0], ticks.at(-1), bottom, MARGIN.top);

    const colour = (series) => `colour${data.series.indexOf(series) % COLOURS}`;
    const areas = data.steps ? chosen.slice(0, 1) : [];
    picture.replaceChildren(
      ...ticks.flatMap((tick) => [
        svg("line", { x1: left, x2: right, y1: y(tick), y2: y(tick) }),
        svg("text", { class: "y", x: left - 8, y: y(tick) }, formatNumber(tick)),
      ]),
      ...timeTicks(start, end, (right - left) / TICK_WIDTH).flatMap(([time, text]) => [
        svg("line", { x1: x(time), x2: x(time), y1: MARGIN.top, y2: bottom + 4 }),
        svg("text", { class: "x", x: x(time), y: HEIGHT - 5 }, text),
      ]),
      ...areas.map((each) =>
        svg("path", { class: `area ${colour(each)}`, d: outline(data, each.values, x, y, y(0)) }),
      ),
      ...chosen.map((each) =>
        svg("path", { class: `line ${colour(each)}`, d: outline(data, each.values, x, y) }),
      ),
      rule,
    );
    read(cursor);
  }

  picture.addEventListener("pointermove", (event) => {
    const at = event.clientX - picture.getBoundingClientRect().left;
    if (x) read(nearest((time) => x(time) - at));
  });
  for (const name of ["pointerleave", "blur"])
    picture.addEventListener(name, () => x && read(null));
  picture.addEventListener("keydown", (event) => {
    const last = data.times.length - 1;
    const at = cursor ?? last;
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    read(Math.max(0, Math.min(to, last)));
  });
  new ResizeObserver(draw).observe(picture);

  function buildLegend(series) {
    boxes = series.map(({ minor }) =>
      h("input", { type: "checkbox", checked: !minor, onchange: draw }),
    );
    readings = series.map(() => h("strong"));
    legend.replaceChildren(
      ...series.map(({ name }, i) =>
        h(
          "label",
          { class: `check colour${i % COLOURS}` },
          boxes[i],
          h("span", {}, name),
          readings[i],
        ),
      ),
    );
  }

  return {
    element,
    show(next) {
      if (!data) buildLegend(next.series);
      data = next;
      setText(axis, data.axis);
      picture.ariaLabel = `${data.axis}, from ${data.labels[0]} to ${data.labels.at(-1)}`;
      draw();
    },
  };
}
