// One gateway's load, by channel and SF.

import { h } from "../dom.js";
import { megahertz, number } from "../format.js";

// The shades are the same for every gateway, so that they can be compared.
const SHADES_FROM_PERCENT = [0.1, 0.5, 1, 2, 5, 10];
const USUAL_SFS = [7, 8, 9, 10, 11, 12];

export function heatMap(gateway) {
  const sorted = (values) => [...new Set(values)].sort((a, b) => a - b);
  const channels = sorted(gateway.load.map((cell) => cell.frequency_hz));
  const sfs = sorted([...USUAL_SFS, ...gateway.load.map((cell) => cell.sf)]);
  const loads = new Map(
    gateway.load.map((cell) => [`${cell.frequency_hz} ${cell.sf}`, cell.utilisation]),
  );
  const row = (hz) =>
    h(
      "tr",
      h("th", { scope: "row" }, megahertz(hz)),
      sfs.map((sf) => cell(loads.get(`${hz} ${sf}`))),
    );
  return h(
    "table.heat",
    { "aria-label": `Load of gateway ${gateway.name || gateway.gateway_id}, in percent` },
    h(
      "thead",
      h(
        "tr",
        h("th", { scope: "col" }, "MHz"),
        sfs.map((sf) => h("th", { scope: "col" }, `SF${sf}`)),
      ),
    ),
    h("tbody", channels.map(row)),
  );
}

export function heatLegend() {
  const step = (from, i) => h(`span.shade-${i + 1}`, String(from));
  return h("div.heat-legend", h("span.muted", "% of time on air"), SHADES_FROM_PERCENT.map(step));
}

function cell(utilisation) {
  if (utilisation === undefined) return h("td.shade-0", "–");
  const percent = 100 * utilisation;
  const shade = SHADES_FROM_PERCENT.filter((from) => percent >= from).length;
  return h(`td.shade-${shade}`, number(percent, percent < 1 ? 2 : 1));
}
