// One plan: what it would gain, how its rollout goes, and its rows.

import { get } from "../api.js";
import { h } from "../dom.js";
import {
  count,
  dateAndTime,
  decibels,
  joules,
  number,
  percent,
  plannedRadio,
  radio,
  sentence,
  words,
} from "../format.js";
import { alert } from "../parts/alerts.js";
import { bars, stateBar } from "../parts/bars.js";
import { gainTiles, measuredGain } from "../parts/gain.js";
import {
  card,
  columns,
  deviceCell,
  facts,
  filter,
  link,
  nothing,
  page,
  pageQuery,
  pager,
  table,
} from "../parts/layout.js";
import { applyButton, cancelButton, resumeButton, rollBackButton } from "../parts/plan-actions.js";
import { badge, tone } from "../parts/states.js";

const PER_PAGE = 25;
const IN_FORCE = ["rolling_out", "paused", "applied"];
const CANCELLABLE = ["queued", "solving", "ready", "rolling_out", "paused"];

const WAVE_COLUMNS = [
  { title: "Wave", cell: (wave) => number(wave.wave) },
  {
    title: "Done",
    numeric: true,
    cell: (wave) => `${number(wave.proven)} of ${number(wave.devices)}`,
  },
  { title: "Loss seen", numeric: true, cell: (wave) => percent(wave.observed_loss) },
  { title: "Expected", numeric: true, cell: (wave) => percent(wave.predicted_loss) },
];
const ROW_COLUMNS = [
  { title: "Device", cell: deviceCell },
  {
    title: "Before",
    minor: true,
    cell: (row) => h("span.unbroken.muted", radio(row.current, row.power_known)),
  },
  {
    title: "After",
    cell: (row) => h("span.unbroken", plannedRadio(row, row.power_known, row.ladder)),
  },
  { title: "Margin", numeric: true, minor: true, cell: (row) => decibels(row.margin_db) },
  { title: "Status", cell: (row) => badge(row.status) },
  {
    title: "Reason",
    minor: true,
    cell: (row) => [row.reason, isTrouble(row) && h("div.muted", row.note)],
  },
];

export async function planPage({ overview, id, query }) {
  const paging = pageQuery(query, PER_PAGE);
  const which = query.status ? { status: query.status } : { changed: true };
  const [plan, rows] = await Promise.all([
    get(`plans/${id}`),
    get(`plans/${id}/assignments`, { ...paging, ...which }),
  ]);
  const made = `Made ${dateAndTime(plan.created_at)}${plan.periodic ? " by the timer" : ""}`;
  return page(
    `Plan ${plan.id}`,
    {
      badge: badge(plan.state),
      subtitle: `${made} · policy ${plan.policy}`,
      actions: [
        CANCELLABLE.includes(plan.state) && cancelButton(plan),
        overview.can_apply && actions(plan),
      ],
    },
    h("div.notices", notices(plan, overview)),
    plan.prediction && [
      card("Forecast", null, h("div.comparisons", gainTiles(plan.prediction)), measuredGain(plan)),
      columns(causesCard(plan.prediction), budgetsCard(plan.prediction)),
      columns(rolloutCard(plan), validationCard(plan)),
      rowsCard(plan, rows, paging, query.status),
    ],
  );
}

function actions(plan) {
  return [
    plan.state === "ready" && plan.prediction && applyButton(plan),
    plan.state === "paused" && resumeButton(plan),
    IN_FORCE.includes(plan.state) && rollBackButton(plan),
  ];
}

function notices(plan, overview) {
  const unsolved = ["queued", "solving"].includes(plan.state);
  return [
    unsolved && alert("busy", "Planning.", "The result appears here when it is ready."),
    // A paused plan has its alert above every page.
    plan.note &&
      plan.state !== "paused" &&
      alert(tone(plan.state), `${words(plan.state)}.`, sentence(plan.note)),
    plan.state === "ready" &&
      !overview.can_apply &&
      alert(
        "plain",
        "This plan cannot be applied.",
        "Set ",
        h("code", "CHIRPTUNE_CHIRPSTACK_URL"),
        " first.",
      ),
    plan.warnings.map((warning) => alert("plain", "Note.", warning)),
  ];
}

/** Plans that an earlier release stored have no causes. */
function causesCard({ before, after }) {
  const causes = Object.keys(before.loss_by_cause ?? {});
  if (!causes.length) return null;
  const column = (title, forecast) => ({
    title,
    numeric: true,
    cell: (cause) => percent(forecast.loss_by_cause[cause] ?? 0),
  });
  const spec = [{ title: "Cause", cell: words }, column("Before", before), column("After", after)];
  return card("Messages lost, by cause", null, table("Loss by cause", spec, causes));
}

function budgetsCard({ before, budgets }) {
  if (!budgets.length) return null;
  const row = (label, { loss, battery_j_per_day: battery }, tone) => ({
    label: `${label} · ${joules(battery)} a day`,
    size: loss,
    text: percent(loss),
    tone,
  });
  return card(
    "Loss at other battery budgets",
    h("span.muted", "To use one, make a new plan with it"),
    h(
      "div.roomy",
      bars([
        row("Today", before, "plain"),
        ...budgets.map((each) => row(`Budget ${each.energy_budget}`, each)),
      ]),
    ),
  );
}

function rolloutCard({ id, progress, started_at: startedAt }) {
  const waves = progress.waves;
  return card(
    "Rollout",
    startedAt && waves.length > 0 && h("span.muted", `Wave ${progress.wave} of ${waves.length}`),
    stateBar(progress.counts, (status) => `#/plans/${id}?status=${status}`),
    startedAt
      ? table("Waves", WAVE_COLUMNS, waves.slice(0, progress.wave + 1))
      : nothing(
          `Not started. It would go out in ${count(waves.length, "wave")}, the smallest first.`,
        ),
  );
}

function validationCard({ regions }) {
  const interval = ({ mean, low, high }) => [
    percent(mean),
    h("span.muted", ` (${percent(low)} to ${percent(high)})`),
  ];
  const section = ({ region, validation }) => [
    facts([
      [
        `Verdict for ${region}`,
        validation.better ? h("span.badge.good", "Better") : h("span.badge.warn", "No better"),
      ],
      ["Loss observed before", percent(validation.observed_loss)],
      ["Loss simulated before", interval(validation.current.loss)],
      ["Loss simulated after", interval(validation.planned.loss)],
      ["Messages simulated", number(validation.messages)],
    ]),
  ];
  return card(
    "Check by simulation",
    null,
    regions.map(section),
    h(
      "p.muted",
      "With 95% intervals. Trust it as far as the simulated loss before is near the observed.",
    ),
  );
}

function rowsCard(plan, rows, paging, status) {
  const statuses = [...new Set([...Object.keys(plan.progress.counts), status ?? ""])]
    .filter(Boolean)
    .sort();
  const choices = [["", "All that change"], ...statuses.map((each) => [each, words(each)])];
  return card(
    "Devices",
    filter("Status", "status", choices, status),
    rows.total ? table("Devices of this plan", ROW_COLUMNS, rows.items) : nothing("None."),
    pager(rows, paging),
  );
}

function isTrouble(row) {
  return ["warn", "bad"].includes(tone(row.status));
}
