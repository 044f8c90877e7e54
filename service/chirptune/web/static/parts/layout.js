// The pieces that every page is made of.

import { h } from "../dom.js";
import { number } from "../format.js";
import { setQuery } from "../location.js";

export function page(title, { badge, subtitle, actions }, ...content) {
  const heading = h(
    "div",
    h("div.title", h("h1", title), badge),
    subtitle && h("p.muted", subtitle),
  );
  return h("div.page", h("header.page-head", heading, h("div.actions", actions)), content);
}

export function card(title, aside, ...content) {
  return h("section.card", h("header", h("h2", title), aside && h("div.aside", aside)), content);
}

export function columns(...cards) {
  return h("div.columns", cards);
}

export function tile(label, value, detail) {
  return h("div.tile", h("div.label", label), h("div.value", value), h("div.muted", detail));
}

export function facts(pairs) {
  return h(
    "dl.facts",
    pairs.filter(Boolean).map(([term, value]) => h("div", h("dt", term), h("dd", value))),
  );
}

export function nothing(text) {
  return h("p.nothing", text);
}

export function link(path, ...content) {
  return h("a", { href: `#/${path}` }, content);
}

export function deviceLink({ name, dev_eui: devEui }) {
  return link(`devices/${devEui}`, name ? h("span.name", name) : h("code", devEui));
}

export function deviceCell(device) {
  const named = device.name && device.name !== device.dev_eui;
  return [deviceLink(device), named && h("code.under", device.dev_eui)];
}

export function gatewayLabel({ name, gateway_id: id }) {
  return name && name !== id ? h("span.name", { title: id }, name) : h("code", id);
}

/** A column is `{title, cell(row)}`, and may be `numeric`, or `minor`: hidden on a phone. */
export function table(label, spec, rows) {
  const classes = (column) => ["numeric", "minor"].filter((name) => column[name]).join(" ");
  const head = (column) =>
    h("th", { scope: "col", class: classes(column), "aria-sort": column.sorted }, column.title);
  const line = (row) =>
    h(
      "tr",
      spec.map((column) => h("td", { class: classes(column) }, column.cell(row))),
    );
  const whole = h(
    "table",
    { "aria-label": label },
    h("thead", h("tr", spec.map(head))),
    h("tbody", rows.map(line)),
  );
  return h("div.scrolls", whole);
}

export function pageQuery(query, limit) {
  return { limit, offset: Math.max(parseInt(query.offset, 10) || 0, 0) };
}

export function pager({ items, total }, { limit, offset }) {
  if (offset === 0 && total <= limit) return null;
  // A disabled button would drop the keyboard's focus.
  const step = (label, to, possible) => {
    const onclick = () => possible && setQuery({ offset: to || "" });
    return h("button", { type: "button", "aria-disabled": String(!possible), onclick }, label);
  };
  const shown = items.length ? `${number(offset + 1)}–${number(offset + items.length)}` : "None";
  return h(
    "div.pager",
    h("span.muted", `${shown} of ${number(total)}`),
    step("Previous", Math.max(Math.min(offset, total) - limit, 0), offset > 0),
    step("Next", offset + limit, offset + limit < total),
  );
}

/** `choices` are pairs of a value and its label. */
export function select(attributes, choices, chosen) {
  const option = ([value, label]) => h("option", { value, selected: value === chosen }, label);
  return h("select", attributes, choices.map(option));
}

/** A `select` that sets one filter in the address. */
export function filter(label, name, choices, chosen = "") {
  const onchange = (event) => setQuery({ [name]: event.target.value });
  return select({ "aria-label": label, onchange }, choices, chosen);
}

export function field(label, control) {
  return h("label.field", h("span", label), control);
}
