import { get } from "../api.js";
import { h } from "../dom.js";
import { ago, count, number, percent } from "../format.js";
import { heatLegend, heatMap } from "../parts/heat-map.js";
import { card, gatewayLabel, nothing, page, pageQuery, pager } from "../parts/layout.js";

const PER_PAGE = 12;

export async function gatewaysPage({ query }) {
  const paging = pageQuery(query, PER_PAGE);
  const gateways = await get("gateways", paging);
  return page(
    "Gateways",
    {
      subtitle: `Load by channel and SF, busiest first · worked out ${ago(gateways.computed_at)}`,
      actions: heatLegend(),
    },
    gateways.total
      ? h("div.gallery", gateways.items.map(gatewayCard))
      : nothing("No event has named a gateway yet."),
    pager(gateways, paging),
  );
}

function gatewayCard(gateway) {
  const id = gateway.gateway_id;
  const named = gateway.name && gateway.name !== id;
  const heard = `hears ${count(gateway.devices, "device")}, best for ${number(gateway.best_for_devices)}`;
  return card(
    gatewayLabel(gateway),
    h("span.muted", `Peak ${percent(gateway.max_utilisation)}`),
    h("p.muted", named && [h("code", id), " · "], `${gateway.regions.join(", ")} · ${heard}`),
    heatMap(gateway),
  );
}
