// A value over time. Places are percentages, so it fits any width and its text keeps its size.

import { h, svg } from "../dom.js";

const DAY_S = 86_400;
const TIME_STEPS_S = [
  ...[1, 2, 5, 15, 30],
  ...[1, 2, 5, 15, 30, 60, 120, 240, 720].map((minutes) => 60 * minutes),
  ...[1, 2, 7, 14, 30].map((days) => DAY_S * days),
];

/**
 * A point is `{timeMs, value, title}`; a band is `{fromMs, toMs, label}`.
 * `ticks` are the values that get a grid line, lowest first. The line breaks at gaps over `gapMs`.
 */
export function timeChart({ label, points, ticks, format, bands = [], gapMs = Infinity }) {
  const fromMs = points[0].timeMs;
  const spanMs = points.at(-1).timeMs - fromMs || 1;
  const x = (timeMs) => Math.min(Math.max((100 * (timeMs - fromMs)) / spanMs, 0), 100);
  const y = (value) => 100 - (100 * (value - ticks[0])) / (ticks.at(-1) - ticks[0]);

  const plot = svg(
    "svg",
    bands.map((band) => shade(band.label, x(band.fromMs), x(band.toMs))),
    ticks.map((value) => gridLine(format(value), y(value))),
    svg(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      runs(points, gapMs).map((run) =>
        curve(run.map((point) => [x(point.timeMs), y(point.value)])),
      ),
    ),
    points.map((point) =>
      svg(
        "circle.point",
        { cx: `${x(point.timeMs)}%`, cy: `${y(point.value)}%`, r: 4 },
        svg("title", point.title),
      ),
    ),
    timeAxis(fromMs, spanMs),
  );
  return h("div.chart", { role: "img", "aria-label": label }, plot);
}

/** Round values, at most six, from `low` or under to `high` or over. */
export function ticksBetween(low, high) {
  const stepsAt = (step) => Math.ceil(high / step) - Math.floor(low / step);
  const step = [1, 2, 5, 10, 20, 50].find((each) => stepsAt(each) <= 5) ?? 100;
  return Array.from({ length: stepsAt(step) + 1 }, (_, i) => (Math.floor(low / step) + i) * step);
}

function runs(points, gapMs) {
  const found = [];
  points.forEach((point, i) => {
    if (i === 0 || point.timeMs - points[i - 1].timeMs > gapMs) found.push([]);
    found.at(-1).push(point);
  });
  return found;
}

function curve(places) {
  const line = `M${places.join("L")}h0`;
  return svg(
    "g",
    svg("path.area", { d: `${line}V100H${places[0][0]}Z` }),
    svg("path.line", { d: line }),
  );
}

function gridLine(text, y) {
  return svg(
    "g",
    svg("line.grid", { x1: 0, x2: "100%", y1: `${y}%`, y2: `${y}%` }),
    svg("text", { x: -8, y: `${y}%`, dy: 4, "text-anchor": "end" }, text),
  );
}

function shade(label, from, to) {
  const nearTheEnd = from > 70;
  return svg(
    "g.band",
    svg("rect", { x: `${from}%`, width: `${to - from}%`, height: "100%" }),
    svg("line", { x1: `${from}%`, x2: `${from}%`, y2: "100%" }),
    svg(
      "text",
      { x: `${nearTheEnd ? to : from}%`, y: -7, "text-anchor": nearTheEnd ? "end" : "start" },
      label,
    ),
  );
}

/** Marks fall on round local times. A phone shows every other one. */
function timeAxis(fromMs, spanMs) {
  const stepMs =
    1_000 * (TIME_STEPS_S.find((step) => spanMs / step / 1_000 <= 7) ?? TIME_STEPS_S.at(-1));
  const style = timeStyle(stepMs / 1_000);
  const zoneMs = new Date(fromMs).getTimezoneOffset() * 60_000;
  const marks = [];
  let timeMs = Math.ceil((fromMs - zoneMs) / stepMs) * stepMs + zoneMs;
  for (; timeMs <= fromMs + 0.97 * spanMs; timeMs += stepMs) {
    const place = {
      x: `${(100 * (timeMs - fromMs)) / spanMs}%`,
      y: "100%",
      dy: 20,
      "text-anchor": "middle",
    };
    marks.push(
      svg(
        marks.length % 2 ? "text.minor" : "text",
        place,
        new Date(timeMs).toLocaleString([], style),
      ),
    );
  }
  return marks;
}

function timeStyle(stepS) {
  if (stepS >= DAY_S) return { month: "short", day: "numeric" };
  if (stepS >= DAY_S / 2) return { weekday: "short", hour: "numeric", minute: "2-digit" };
  return { timeStyle: stepS < 60 ? "medium" : "short" };
}
