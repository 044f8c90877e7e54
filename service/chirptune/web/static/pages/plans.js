import { get } from "../api.js";
import { h } from "../dom.js";
import { dateAndTime, joules, number, percent, points } from "../format.js";
import { energyOf } from "../parts/gain.js";
import { link, nothing, page, pageQuery, pager, table } from "../parts/layout.js";
import { newPlanButton, releaseButton } from "../parts/plan-actions.js";
import { badge } from "../parts/states.js";

const PER_PAGE = 10;

const COLUMNS = [
  {
    title: "Plan",
    cell: (plan) => h("span.unbroken", link(`plans/${plan.id}`, `Plan ${plan.id}`)),
  },
  { title: "State", cell: (plan) => badge(plan.state) },
  {
    title: "Made",
    minor: true,
    cell: (plan) => [dateAndTime(plan.created_at), plan.periodic && ", by the timer"],
  },
  { title: "Policy", minor: true, cell: (plan) => plan.policy },
  {
    title: "Changes",
    numeric: true,
    minor: true,
    cell: (plan) => number(plan.prediction?.changed),
  },
  { title: "Loss", numeric: true, cell: lossCell },
  { title: "Battery a day", numeric: true, minor: true, cell: batteryCell },
  {
    title: "Measured",
    numeric: true,
    minor: true,
    cell: ({ measured_gain: gain }) => (gain ? `${points(gain.loss_change.mean)} points` : "–"),
  },
];

export async function plansPage({ overview, query }) {
  const paging = pageQuery(query, PER_PAGE);
  const plans = await get("plans", paging);
  const steered = Object.values(overview.steered).reduce((sum, each) => sum + each, 0);
  return page(
    "Plans",
    {
      subtitle: "Loss and battery are forecasts, before and after",
      actions: [steered > 0 && releaseButton(steered), newPlanButton(overview)],
    },
    h(
      "section.card",
      plans.total
        ? table("Plans", COLUMNS, plans.items)
        : nothing("No plan yet. A new one changes nothing until you apply it."),
      pager(plans, paging),
    ),
  );
}

function lossCell({ prediction }) {
  return prediction ? `${percent(prediction.before.loss)} → ${percent(prediction.after.loss)}` : "–";
}

function batteryCell({ prediction }) {
  if (!prediction) return "–";
  const { label, before, after } = energyOf(prediction);
  return h("span", { title: label }, `${joules(before)} → ${joules(after)}`);
}
