// What needs an operator's attention, above every page.

import { h } from "../dom.js";
import { ago, count, sentence } from "../format.js";
import { link } from "./layout.js";

export function alert(tone, headline, ...detail) {
  return h(`div.alert.${tone}`, h("strong", headline), " ", detail);
}

export function alerts(overview) {
  const { plan_in_force: plan, steered } = overview;
  return [
    ...overview.problems.map((problem) => alert("bad", "Not ready.", sentence(problem))),
    overview.feed_silent &&
      alert(
        "bad",
        "No uplinks are arriving.",
        `The last came ${ago(overview.last_event_at)}. Rebalancing and rollouts wait until they return.`,
      ),
    steered.silent &&
      alert(
        "bad",
        `${count(steered.silent, "device")} went silent after a change.`,
        "The last good settings are staged. ",
        link("devices?state=silent", "Show silent devices"),
      ),
    plan?.state === "paused" &&
      alert(
        "warn",
        `Plan ${plan.id} is paused.`,
        sentence(plan.note),
        " ",
        link(`plans/${plan.id}`, "Review it"),
      ),
    overview.releasing && alert("busy", "Every device is being handed back to standard ADR."),
  ].filter(Boolean);
}
