// What a plan gains: as forecast, and as measured.

import { h } from "../dom.js";
import { count, joules, number, percent, points } from "../format.js";
import { bars } from "./bars.js";

/** Plans that an earlier release stored have only the energy for transmitting. */
export function energyOf({ before, after }) {
  const [label, name] = before.battery_j_per_day
    ? ["Whole battery a day", "battery_j_per_day"]
    : ["Transmit energy a day", "energy_j_per_day"];
  return { label, before: before[name], after: after[name] };
}

/** Null until the plan's devices have sent enough. */
export function measuredGain({ measured_gain: measured, control_group_gain: controlled }) {
  if (!measured && !controlled) return null;
  const forecast = measured?.forecast_loss_change ?? null;
  const against = measured?.compared_with
    ? count(measured.compared_with, "unchanged device")
    : "their own past";
  return h(
    "div.comparisons.measured",
    measured &&
      effect("Measured change in loss", measured, `${number(measured.devices)} against ${against}`),
    forecast !== null && pointsTile("Forecast for the same devices", forecast),
    controlled &&
      effect(
        "Against the control group",
        controlled,
        `${number(controlled.devices)} against ${number(controlled.compared_with)} on ADR`,
      ),
  );
}

function effect(label, { loss_change: { mean, low, high } }, basis) {
  const verdict = high < 0 ? ["good", "Better"] : low > 0 ? ["bad", "Worse"] : ["plain", "Unclear"];
  const interval = `95% interval ${points(low)} to ${points(high)}`;
  const badge = h(`span.badge.${verdict[0]}`, verdict[1]);
  return pointsTile(label, mean, badge, h("p.muted", interval), h("p.muted", basis));
}

function pointsTile(label, change, badge, ...detail) {
  return h(
    "div.comparison",
    h("div.label", label),
    h("div.value", points(change), h("small", "points"), badge),
    detail,
  );
}

export function gainTiles({ before, after, changed, devices }) {
  const energy = energyOf({ before, after });
  return [
    comparison("Messages lost", before.loss, after.loss, percent),
    comparison(energy.label, energy.before, energy.after, joules),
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
