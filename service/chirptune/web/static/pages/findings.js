// What is wrong on the network that no plan can mend.

import { get } from "../api.js";
import { h } from "../dom.js";
import { ago, count, number } from "../format.js";
import { setQuery } from "../location.js";
import {
  card,
  deviceLink,
  facts,
  gatewayLabel,
  nothing,
  page,
  pageQuery,
  pager,
} from "../parts/layout.js";
import { badge } from "../parts/states.js";

const PER_PAGE = 20;
const FIRST_DEVICES = 8;

export async function findingsPage({ query }) {
  const paging = pageQuery(query, PER_PAGE);
  const findings = await get("findings", paging);
  const showAll = () => setQuery({ devices: "all", offset: query.offset });
  const most = query.devices === "all" ? Infinity : FIRST_DEVICES;
  return page(
    "Findings",
    { subtitle: `Faults that no plan can mend, worst first · checked ${ago(findings.computed_at)}` },
    findings.total
      ? findings.items.map((finding) => findingCard(finding, most, showAll))
      : h("section.card", nothing("Nothing is wrong with the gateways or the devices.")),
    pager(findings, paging),
  );
}

function findingCard({ code, severity, summary, evidence, remedy, devices, gateways }, most, showAll) {
  const more =
    devices.length > most &&
    h("button.quiet", { type: "button", onclick: showAll }, `${number(devices.length - most)} more`);
  return card(
    summary,
    [h("code.muted", code), badge(severity)],
    h("p.reason", h("strong", "What to do."), " ", remedy),
    h(
      "div.finding",
      facts([
        ["Evidence", evidence],
        gateways.length > 0 && [
          count(gateways.length, "gateway"),
          h("span.names", gateways.map(gatewayLabel)),
        ],
        devices.length > 0 && [
          count(devices.length, "device"),
          h("span.names", devices.slice(0, most).map(deviceLink), more),
        ],
      ]),
    ),
  );
}
