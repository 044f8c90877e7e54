// Bars: several side by side, or one split into states.

import { h } from "../dom.js";
import { number, words } from "../format.js";
import { tone } from "./states.js";

/** A row is `{label, size, text}`, and may have a `tone`. */
export function bars(rows) {
  const largest = Math.max(...rows.map((row) => row.size)) || 1;
  const line = (row) => [
    h("span.muted", row.label),
    h("span.track", h("span", { class: row.tone, style: `width: ${(100 * row.size) / largest}%` })),
    h("span.numeric", row.text),
  ];
  return h("div.bars", rows.map(line));
}

/** `counts` is by state, and `address(state)` leads to those devices. */
export function stateBar(counts, address) {
  const order = ["good", "warn", "bad", "busy", "plain"];
  const states = Object.keys(counts).filter((state) => counts[state]);
  states.sort((a, b) => order.indexOf(tone(a)) - order.indexOf(tone(b)));
  const part = (state) => h(`span.${tone(state)}`, { style: `flex-grow: ${counts[state]}` });
  const key = (state) =>
    h(
      "li",
      h(`span.dot.${tone(state)}`),
      h("a", { href: address(state) }, words(state)),
      ` ${number(counts[state])}`,
    );
  return h(
    "div",
    h("div.split", { "aria-hidden": "true" }, states.map(part)),
    h("ul.legend", states.map(key)),
  );
}
