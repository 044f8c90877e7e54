import { get } from "../api.js";
import { h } from "../dom.js";
import { dateAndTime, joules, number, percent } from "../format.js";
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
  { title: "Loss", numeric: true, cell: (plan) => beforeAndAfter(plan, "loss", percent) },
  {
    title: "Energy a day",
    numeric: true,
    minor: true,
    cell: (plan) => beforeAndAfter(plan, "energy_j_per_day", joules),
  },
];

export async function plansPage({ overview, query }) {
  const paging = pageQuery(query, PER_PAGE);
  const plans = await get("plans", paging);
  const steered = Object.values(overview.steered).reduce((sum, each) => sum + each, 0);
  return page(
    "Plans",
    {
      subtitle: "Loss and energy are predictions, before and after",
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

function beforeAndAfter({ prediction }, name, format) {
  return prediction
    ? `${format(prediction.before[name])} → ${format(prediction.after[name])}`
    : "–";
}
