// The share of the fleet's messages that arrived, with each rollout marked.

import { dateAndTime, number, percent } from "../format.js";
import { nothing } from "./layout.js";
import { ticksBetween, timeChart } from "./time-chart.js";

export function deliveredShare(periods) {
  const heard = periods.reduce((sum, period) => sum + period.heard, 0);
  const missed = periods.reduce((sum, period) => sum + period.missed, 0);
  return heard + missed ? heard / (heard + missed) : null;
}

export function deliveryChart({ items, rollouts }) {
  const periods = items.filter((period) => period.heard);
  if (periods.length < 2) return nothing("There are too few uplinks in this time for a chart.");
  const points = periods.map(point);
  const [first, last] = [periods[0], periods.at(-1)].map((each) => percent(deliveredShare([each])));
  return timeChart({
    label: `Messages delivered: ${first} at first, ${last} at last`,
    points,
    ticks: ticksBetween(Math.min(98, ...points.map(({ value }) => value)), 100),
    format: (value) => `${value}%`,
    bands: rollouts.map(band),
    gapMs: 3.5 * (Date.parse(periods[0].end_at) - points[0].timeMs),
  });
}

function point(period) {
  const share = deliveredShare([period]);
  const counts = `${number(period.heard)} of ${number(period.heard + period.missed)}`;
  return {
    timeMs: Date.parse(period.start_at),
    value: 100 * share,
    title: `${dateAndTime(period.start_at)}: ${percent(share)} (${counts})`,
  };
}

function band(plan) {
  return {
    fromMs: Date.parse(plan.started_at),
    toMs: plan.finished_at ? Date.parse(plan.finished_at) : Infinity,
    label: `Plan ${plan.id}${plan.state === "rolled_back" ? ", rolled back" : ""}`,
  };
}
