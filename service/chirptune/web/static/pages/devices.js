// The list of devices. The service searches, sorts and pages it, so its size does not matter.

import { get } from "../api.js";
import { h } from "../dom.js";
import { ago, count, number, percent, radio, words } from "../format.js";
import { setQuery } from "../location.js";
import { deviceCell, filter, nothing, page, pageQuery, pager, table } from "../parts/layout.js";
import { badge } from "../parts/states.js";

const PER_PAGE = 50;
const TYPING_PAUSE_MS = 200;

const COLUMNS = [
  { title: "Device", sort: "name", cell: deviceCell },
  { title: "Application", minor: true, cell: (device) => h("span.name", device.application_name) },
  { title: "State", cell: (device) => badge(device.state) },
  {
    title: "Settings",
    sort: "dr",
    minor: true,
    cell: (device) => h("span.unbroken", radio(device, device.power_known)),
  },
  { title: "Gateways", numeric: true, minor: true, cell: (device) => number(device.gateways) },
  { title: "Loss", sort: "loss", numeric: true, cell: (device) => percent(device.loss) },
  {
    title: "Last heard",
    sort: "last_seen_at",
    numeric: true,
    minor: true,
    cell: (device) => ago(device.last_seen_at),
  },
];

let typingTimer;

export async function devicesPage({ overview, query }) {
  const { search = "", state = "", sort = "name", descending = "" } = query;
  const paging = pageQuery(query, PER_PAGE);
  const devices = await get("devices", { ...paging, search, state, sort, descending });
  const states = [...new Set(["standard_adr", ...Object.keys(overview.steered), state])]
    .filter(Boolean)
    .sort();
  const choices = [["", "Any state"], ...states.map((each) => [each, words(each)])];
  const none = overview.devices ? "No device matches." : "No device has been heard yet.";
  return page(
    "Devices",
    {
      subtitle: h(
        "span",
        { role: "status" },
        count(devices.total, "device"),
        (search || state) && " found",
      ),
    },
    h(
      "section.card",
      h("div.toolbar", searchBox(search), filter("State", "state", choices, state)),
      devices.total
        ? table(
            "Devices",
            COLUMNS.map((each) => sortable(each, sort, descending)),
            devices.items,
          )
        : nothing(none),
      pager(devices, paging),
    ),
  );
}

function searchBox(search) {
  const oninput = ({ target }) => {
    clearTimeout(typingTimer);
    typingTimer = setTimeout(
      () => target.isConnected && setQuery({ search: target.value }),
      TYPING_PAUSE_MS,
    );
  };
  const placeholder = "Name, DevEUI, application or device profile";
  return h("input", {
    type: "search",
    "aria-label": "Search",
    maxlength: 200,
    placeholder,
    value: search,
    oninput,
  });
}

function sortable(column, sort, descending) {
  if (!column.sort) return column;
  const chosen = column.sort === sort;
  const worstFirst = chosen ? !descending : column.sort === "loss";
  const onclick = () => setQuery({ sort: column.sort, descending: worstFirst ? "true" : "" });
  const title = h("button.sort", { type: "button", onclick }, column.title);
  return { ...column, title, sorted: chosen && (descending ? "descending" : "ascending") };
}
