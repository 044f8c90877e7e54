// The buttons that make, apply and take back plans, and hand devices back to ADR.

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
        "Battery budget, times today's use",
        h("input", { ...optional, name: "energy_budget", step: "any" }),
      ),
      field(
        "Other budgets to forecast",
        h("input", { name: "compare_budgets", placeholder: "Such as 0.9, 1.2, 1.5" }),
      ),
      field("Most devices to change", h("input", { ...optional, name: "max_changes" })),
    ],
    verb: "Make plan",
    async act({ policy, energy_budget: budget, compare_budgets: others, max_changes: most }) {
      const plan = await send("POST", "plans", {
        policy: policy.value,
        energy_budget: budget.value ? budget.valueAsNumber : null,
        compare_budgets: numbersIn(others.value),
        max_changes: most.value ? most.valueAsNumber : null,
      });
      go(`plans/${plan.id}`);
    },
  }));
}

function numbersIn(text) {
  const budgets = text.split(/[\s;,]+/).filter(Boolean);
  // `1,5` may be one budget or two.
  if (/(^|[\s;])\d+,\d+($|[\s;,])/.test(text) || !budgets.every((each) => Number(each) > 0)) {
    throw new Error("write budgets as numbers above 0, such as 0.9, 1.2, 1.5");
  }
  return budgets.map(Number);
}

export function cancelButton(plan) {
  const started = plan.started_at !== null;
  const verb = started ? "Stop rollout" : "Cancel plan";
  return askButton(verb, "plain", () => ({
    title: started ? `Stop the rollout of plan ${plan.id}?` : `Cancel plan ${plan.id}?`,
    content: h(
      "p",
      started
        ? "Devices that it has changed keep their new settings. The others stay as they are."
        : "It has changed no device, and can no longer be applied.",
    ),
    verb,
    act: () => send("POST", `plans/${plan.id}/cancel`),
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
        "The rollout pauses or rolls back if changed devices fare worse than unchanged ones.",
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
    content: h("p", "Every device that it changed returns to its earlier ladder, or to ChirpStack's ADR."),
    verb: "Roll back",
    act: () => send("POST", `plans/${plan.id}/rollback`),
  }));
}

export function forgetButton({ name, dev_eui: devEui }) {
  return askButton("Forget", "danger", () => ({
    title: `Forget ${name || devEui}?`,
    content: h(
      "p",
      "chirptune hands it to standard ADR and deletes its history. ChirpStack keeps the device.",
    ),
    verb: "Forget",
    async act() {
      await send("DELETE", `devices/${devEui}`);
      go("devices");
    },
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
