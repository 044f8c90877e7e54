// Is the network healthy, and what would chirptune gain?

import { get, getIfReady } from "../api.js";
import { h } from "../dom.js";
import { ago, count, duration, number, percent, sentence } from "../format.js";
import { alert, alerts } from "../parts/alerts.js";
import { bars, stateBar } from "../parts/bars.js";
import { deliveredShare, deliveryChart } from "../parts/delivery-chart.js";
import { gainTiles, measuredGain } from "../parts/gain.js";
import { heatMap } from "../parts/heat-map.js";
import { card, columns, filter, gatewayLabel, link, nothing, page } from "../parts/layout.js";
import { newPlanButton } from "../parts/plan-actions.js";
import { badge, tone } from "../parts/states.js";
import { welcomePage } from "./welcome.js";

const SPANS = [
  ["6", "6 hours"],
  ["24", "24 hours"],
  ["168", "7 days"],
  ["720", "30 days"],
  ["2160", "90 days"],
];
const RECENT_PERIODS = 3;

export async function overviewPage({ overview, query }) {
  if (!overview.devices) return welcomePage();
  const hours = query.hours ?? "24";
  const [delivery, gateways, findings] = await Promise.all([
    get("delivery", { hours }),
    getIfReady("gateways", { limit: 1 }),
    getIfReady("findings", { limit: 1 }),
  ]);
  const worst = findings?.items[0];
  const healthy = !alerts(overview).length && worst?.severity !== "critical";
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
    worst &&
      alert(
        tone(worst.severity),
        `${count(findings.total, "finding")}.`,
        `${worst.summary} `,
        link("findings", "See what to do"),
      ),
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

/** The plan in force, with what a newer one would add. Without one, the newest proposal. */
function gainCard(overview) {
  const { newest_plan: newest, plan_in_force: inForce, plan_age_s: ageS } = overview;
  const plan = inForce ?? newest;
  if (!plan) {
    return card(
      "What chirptune would gain",
      null,
      nothing("Make a new plan to see. It changes nothing until you apply it."),
    );
  }
  return card(
    inForce ? "Forecast of the plan in force" : "What chirptune would gain",
    [
      inForce && h("span.muted", `${duration(ageS)} old`),
      badge(plan.state),
      link(`plans/${plan.id}`, `Open plan ${plan.id}`),
    ],
    plan.prediction
      ? h("div.comparisons", gainTiles(plan.prediction))
      : nothing(sentence(plan.note) || "No forecast yet."),
    measuredGain(plan),
    inForce && waitingGain(overview.waiting_gain),
  );
}

function waitingGain(gain) {
  if (!gain || gain.messages_per_day < 0.5) return null;
  const more = count(Math.round(gain.messages_per_day), "more message");
  return h(
    "p.reason",
    link(`plans/${gain.plan_id}`, `Plan ${gain.plan_id}`),
    ` is waiting. It would deliver ${more} a day.`,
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
      ? [h("p.muted", gatewayLabel(gateway), " · % of time on air"), heatMap(gateway)]
      : nothing(gateways ? "No event has named a gateway." : "Working out the load…"),
  );
}
