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
        `${count(steered.silent, "device")} went silent while steered.`,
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
    overview.auto_apply === "suspended" &&
      alert(
        "warn",
        "Plans are not being applied automatically.",
        "An operator stopped or took back a plan. Apply one by hand to start again.",
      ),
    overview.auto_apply === "backing_off" &&
      alert("plain", "Automatic plans are waiting.", "The last one was rolled back."),
    overview.releasing && alert("busy", "Every device is being handed back to standard ADR."),
  ].filter(Boolean);
}
