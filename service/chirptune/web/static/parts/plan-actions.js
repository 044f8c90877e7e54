// The buttons that make, apply and take back plans.

import { send } from "../api.js";
import { h } from "../dom.js";
import { count, number } from "../format.js";
import { go } from "../location.js";
import { askButton } from "./dialog.js";
import { field, select } from "./layout.js";

export function newPlanButton(overview, tone = "primary") {
  const policies = overview.policies.map((name) => [name, name]);
  const optional = { type: "number", min: 0, placeholder: "From the settings" };
  return askButton("New plan", tone, () => ({
    title: "New plan",
    content: [
      h("p", "A plan is a dry run: no device changes until you apply it."),
      field("Policy", select({ name: "policy", autofocus: true }, policies, overview.policy)),
      field(
        "Energy budget, times today's",
        h("input", { ...optional, name: "energy_budget", step: "any" }),
      ),
      field("Most devices to change", h("input", { ...optional, name: "max_changes" })),
    ],
    verb: "Make plan",
    async act({ policy, energy_budget: budget, max_changes: most }) {
      const plan = await send("POST", "plans", {
        policy: policy.value,
        energy_budget: budget.value ? budget.valueAsNumber : null,
        max_changes: most.value ? most.valueAsNumber : null,
      });
      go(`plans/${plan.id}`);
    },
  }));
}

export function applyButton(plan) {
  const doubtful = plan.regions.some((region) => region.changed && !region.validation.better);
  return askButton("Apply", "primary", () => ({
    title: `Apply plan ${plan.id}?`,
    content: [
      h(
        "p",
        `ChirpStack will send new settings to ${count(plan.prediction.changed, "device")}, in waves. `,
        "The rollout pauses if a device goes silent, and rolls back if delivery is worse than predicted.",
      ),
      doubtful && h("p.failure", "In simulation this plan is no better than today's settings."),
    ],
    verb: "Apply",
    act: () => send("POST", `plans/${plan.id}/apply`),
  }));
}

export function resumeButton(plan) {
  return askButton("Resume", "primary", () => ({
    title: `Resume plan ${plan.id}?`,
    content: h("p", "The rollout goes on without the devices that are silent now."),
    verb: "Resume",
    act: () => send("POST", `plans/${plan.id}/apply`),
  }));
}

export function rollBackButton(plan) {
  return askButton("Roll back", "danger", () => ({
    title: `Roll back plan ${plan.id}?`,
    content: h("p", "Every device that it changed is sent the settings that it had before."),
    verb: "Roll back",
    act: () => send("POST", `plans/${plan.id}/rollback`),
  }));
}

export function releaseButton(steeredDevices) {
  return askButton("Return to standard ADR", "danger", () => ({
    title: "Hand every device back to standard ADR?",
    content: h(
      "p",
      `chirptune stops steering its devices (${number(steeredDevices)}), and the plan in force ends.`,
    ),
    verb: "Hand back",
    act: () => send("POST", "release"),
  }));
}
