// A plan's prediction: before and after.

import { h } from "../dom.js";
import { joules, number, percent } from "../format.js";
import { bars } from "./bars.js";

export function gainTiles({ before, after, changed, devices }) {
  return [
    comparison("Messages lost", before.loss, after.loss, percent),
    comparison("Transmit energy a day", before.energy_j_per_day, after.energy_j_per_day, joules),
    comparison("Busiest channel and SF", before.max_utilisation, after.max_utilisation, percent),
    h(
      "div.comparison",
      h("div.label", "Devices changed"),
      h("div.value", number(changed), h("small", ` of ${number(devices)}`)),
      bars([
        { label: "Changed", size: changed, text: number(changed) },
        { label: "Kept", size: devices - changed, text: number(devices - changed), tone: "plain" },
      ]),
    ),
  ];
}

function comparison(label, before, after, format) {
  return h(
    "div.comparison",
    h("div.label", label),
    h("div.value", format(after), change(before, after)),
    bars([
      { label: "Before", size: before, text: format(before), tone: "plain" },
      { label: "After", size: after, text: format(after) },
    ]),
  );
}

function change(before, after) {
  const share = before ? after / before - 1 : 0;
  if (Math.abs(share) < 0.005) return null;
  return h(
    `span.badge.${share < 0 ? "good" : "warn"}`,
    `${percent(Math.abs(share), 0)} ${share < 0 ? "less" : "more"}`,
  );
}
