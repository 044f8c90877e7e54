// One device: its settings and why, its links, its history and its overrides.

import { get, getIfReady } from "../api.js";
import { h } from "../dom.js";
import {
  ago,
  dateAndTime,
  decibels,
  duration,
  megahertz,
  number,
  percent,
  plannedRadio,
  radio,
  sentence,
  words,
} from "../format.js";
import {
  card,
  columns,
  facts,
  gatewayLabel,
  link,
  nothing,
  page,
  table,
  tile,
} from "../parts/layout.js";
import { editOverridesButton, overrideList } from "../parts/override-form.js";
import { forgetButton } from "../parts/plan-actions.js";
import { badge } from "../parts/states.js";
import { ticksBetween, timeChart } from "../parts/time-chart.js";

const LINK_COLUMNS = [
  { title: "Gateway", cell: gatewayLabel },
  { title: "Level", numeric: true, cell: (each) => decibels(each.level_dbm, "dBm") },
  { title: "Spread", numeric: true, minor: true, cell: (each) => decibels(each.spread_db) },
  { title: "Margin", numeric: true, cell: (each) => decibels(each.margin_db) },
];
const RUNG_COLUMNS = [
  {
    title: "SNR at full power",
    cell: (rung) => (rung.lowest ? "Below that" : `From ${decibels(rung.from_snr_db)}`),
  },
  { title: "Settings", cell: (rung) => h("span.unbroken", radio(rung, true)) },
];

export async function devicePage({ id }) {
  const [device, uplinks] = await Promise.all([get(`devices/${id}`), get(`devices/${id}/uplinks`)]);
  const ids = device.links.map((each) => each.gateway_id).join(",");
  const gateways = ids ? await getIfReady("gateways", { gateway_ids: ids }) : null;
  const belongs = [
    device.application_name,
    device.profile.device_profile_name,
    device.region,
  ].filter(Boolean);
  return page(
    h("span.name", device.name || device.dev_eui),
    {
      badge: badge(device.state),
      subtitle: [h("code", device.dev_eui), belongs.map((each) => [" · ", h("span.name", each)])],
      actions: forgetButton(device),
    },
    h("div.tiles", tiles(device)),
    columns(settingsCard(device), linksCard(device, gateways?.items ?? [])),
    card("Signal at its best gateway", h("span.muted", "Level in dBm"), signalChart(uplinks.items)),
    columns(
      historyCard(device),
      card("Overrides", editOverridesButton(device), overrideList(device)),
    ),
  );
}

function tiles(device) {
  const { profile, required_margin_db: required } = device;
  return [
    tile(
      "Margin",
      decibels(device.margin_db),
      required === null ? "No LoRa link is known" : `${decibels(required)} wanted`,
    ),
    tile("Loss", percent(device.loss), `${percent(profile.recent_loss)} lately`),
    tile(
      profile.periodic ? "Sends every" : "Sends about every",
      duration(device.period_s),
      `${number(profile.mean_payload_bytes)} bytes, at most ${number(profile.max_payload_bytes)}`,
    ),
    tile("Last heard", ago(device.last_seen_at), `Frame ${number(profile.f_cnt)}`),
  ];
}

function settingsCard(device) {
  const { current, desired, desired_power_known: desiredPowerKnown, ladder } = device.settings;
  const goal = desired && plannedRadio(desired, desiredPowerKnown, ladder);
  const row = device.plan?.assignment;
  const proposal = device.plan?.state === "ready" && device.plan;
  const tags = Object.entries(device.profile.tags).map(([name, value]) =>
    h("span.badge.plain.name", `${name}=${value}`),
  );
  return card(
    "Settings",
    null,
    h("p.reason", sentence(device.reason)),
    facts([
      device.note && device.note !== device.reason && ["State", sentence(device.note)],
      ["Data rate", [`DR${current.dr}`, device.sf && ` (SF${device.sf})`]],
      [
        "Power index",
        device.power_known
          ? String(current.tx_power_index)
          : ["Unknown", h("div.muted", "Only the plugin sees it")],
      ],
      ["NbTrans", String(current.nb_trans)],
      [
        "Channels",
        current.channels_hz
          ? `${current.channels_hz.map(megahertz).join(", ")} MHz`
          : "Hops over all",
      ],
      goal && goal !== radio(current, device.power_known) && ["Planned", goal],
      proposal && [
        [link(`plans/${proposal.id}`, `Plan ${proposal.id}`), " proposes"],
        [plannedRadio(row, row.power_known, row.ladder), h("div.muted", row.reason)],
      ],
      tags.length > 0 && ["Tags", h("span.tags", tags)],
    ]),
  );
}

function linksCard({ links, settings: { ladder } }, gateways) {
  const nameOf = (id) => gateways.find((gateway) => gateway.gateway_id === id)?.name;
  const rungs = ladder?.map((rung, index) => ({ ...rung, lowest: index === 0 })).reverse();
  return card(
    "Links",
    null,
    links.length
      ? table(
          "Links",
          LINK_COLUMNS,
          links.map((each) => ({ ...each, name: nameOf(each.gateway_id) })),
        )
      : nothing("No gateway has reported its signal."),
    rungs && [h("h3", "Its ladder"), table("Ladder", RUNG_COLUMNS, rungs)],
  );
}

function signalChart(uplinks) {
  const points = uplinks
    .filter((uplink) => uplink.level_dbm !== null)
    .map((uplink) => ({
      timeMs: Date.parse(uplink.time),
      value: uplink.level_dbm,
      title: `Frame ${uplink.f_cnt}, DR${uplink.dr}: RSSI ${uplink.rssi_dbm} dBm, SNR ${decibels(uplink.snr_db)}`,
    }))
    .reverse();
  if (points.length < 2) return nothing("There are too few uplinks for a chart.");
  const levels = points.map((point) => point.value);
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  const label = `Level of the last ${points.length} uplinks, from ${low} to ${high} dBm`;
  return timeChart({ label, points, ticks: ticksBetween(low - 2, high + 2), format: number });
}

function historyCard({ changes }) {
  const entry = (change) =>
    h(
      "li",
      h(
        "div",
        h("strong", words(change.what)),
        change.settings && ` ${radio(change.settings, change.power_known)}`,
      ),
      h("div", sentence(change.why)),
      h("div.muted", `${dateAndTime(change.time)} · plan ${change.plan_id}`),
    );
  return card(
    "History",
    null,
    changes.length
      ? h("ol.history", { tabindex: 0, "aria-label": "History" }, changes.map(entry))
      : nothing("chirptune has never changed it."),
  );
}
