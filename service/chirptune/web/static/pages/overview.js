// Is the network healthy, and what would chirptune gain?

import { get } from "../api.js";
import { h } from "../dom.js";
import { ago, count, number, percent, sentence } from "../format.js";
import { alerts } from "../parts/alerts.js";
import { bars, stateBar } from "../parts/bars.js";
import { deliveredShare, deliveryChart } from "../parts/delivery-chart.js";
import { gainTiles } from "../parts/gain.js";
import { heatMap } from "../parts/heat-map.js";
import { card, columns, filter, link, nothing, page } from "../parts/layout.js";
import { newPlanButton } from "../parts/plan-actions.js";
import { badge } from "../parts/states.js";
import { welcomePage } from "./welcome.js";

const SPANS = [
  ["6", "6 hours"],
  ["24", "24 hours"],
  ["168", "7 days"],
  ["720", "30 days"],
  ["2160", "90 days"],
];
const RECENT_PERIODS = 3;
const LONGEST_WAIT_MS = 1_000;

let loadRequest = null;
let lastLoad = null;

export async function overviewPage({ overview, query }) {
  if (!overview.devices) return welcomePage();
  const hours = query.hours ?? "24";
  const [delivery, gateways] = await Promise.all([get("delivery", { hours }), busiestGateway()]);
  const healthy = !alerts(overview).length;
  const fleet = [count(overview.devices, "device"), gateways && count(gateways.total, "gateway")];
  return page(
    "Overview",
    {
      badge: healthy
        ? h("span.badge.good", "All running")
        : h("span.badge.warn", "Needs attention"),
      subtitle: [...fleet, `last uplink ${ago(overview.last_event_at)}`]
        .filter(Boolean)
        .join(" · "),
      actions: newPlanButton(overview),
    },
    card(
      "Messages delivered",
      filter("Time span", "hours", SPANS, hours),
      headline(delivery),
      deliveryChart(delivery),
    ),
    gainCard(overview),
    columns(fleetCard(overview), busiestCard(gateways)),
  );
}

/** A large fleet's load takes seconds the first time, and the page does not wait for it. */
async function busiestGateway() {
  loadRequest ??= get("gateways", { limit: 1 })
    .then((answer) => (lastLoad = answer))
    .finally(() => (loadRequest = null));
  await Promise.race([loadRequest, new Promise((resolve) => setTimeout(resolve, LONGEST_WAIT_MS))]);
  return lastLoad;
}

function headline({ items }) {
  const figure = (periods, label) =>
    h("div", h("span.value", percent(deliveredShare(periods))), h("span.muted", label));
  return (
    items.length > 0 &&
    h(
      "div.headline",
      figure(items.slice(-RECENT_PERIODS), "lately"),
      figure(items, "over the whole chart"),
    )
  );
}

/** A newer proposal matters more than a finished rollout, and less than one that is under way. */
function gainCard({ newest_plan: newest, plan_in_force: inForce }) {
  const proposed = newest?.state === "ready" && (!inForce || inForce.state === "applied");
  const plan = proposed ? newest : (inForce ?? newest);
  if (!plan) {
    return card(
      "What chirptune would gain",
      null,
      nothing("Make a new plan to see. It changes nothing until you apply it."),
    );
  }
  return card(
    plan === inForce ? "Predicted gain of the plan in force" : "What chirptune would gain",
    [badge(plan.state), link(`plans/${plan.id}`, `Open plan ${plan.id}`)],
    plan.prediction
      ? h("div.comparisons", gainTiles(plan.prediction))
      : nothing(sentence(plan.note) || "No prediction yet."),
  );
}

function fleetCard({ devices, devices_by_dr: byDr, steered }) {
  const underAdr = devices - Object.values(steered).reduce((sum, each) => sum + each, 0);
  const rows = Object.entries(byDr).map(([dr, size]) => ({
    label: `DR${dr}`,
    size,
    text: number(size),
  }));
  return card(
    "Devices",
    link("devices", "All devices"),
    stateBar({ ...steered, standard_adr: underAdr }, (state) => `#/devices?state=${state}`),
    h("h3", "By data rate"),
    h("div.roomy", bars(rows)),
  );
}

function busiestCard(gateways) {
  const gateway = gateways?.items[0];
  return card(
    "Busiest gateway",
    link("gateways", "All gateways"),
    gateway
      ? [h("p.muted", h("code", gateway.gateway_id), " · % of time on air"), heatMap(gateway)]
      : nothing(gateways ? "No event has named a gateway." : "Working out the load…"),
  );
}
