// A device's own overrides. A blank field inherits from its tags and device profile.

import { send } from "../api.js";
import { h } from "../dom.js";
import { askButton } from "./dialog.js";
import { facts, field, nothing, select } from "./layout.js";

const SWITCHES = { exclude: "Leave to standard ADR", mobile: "Treat as mobile" };
const MARGIN = "Least margin, dB";
const SETTINGS = { dr: "DR", tx_power_index: "Power index", nb_trans: "NbTrans" };
const BOUNDS = { min: "at least", pin: "pinned to", max: "at most" };
const BOUND_LABELS = Object.entries(SETTINGS).flatMap(([setting, noun]) =>
  Object.entries(BOUNDS).map(([bound, phrase]) => [`${bound}_${setting}`, `${noun} ${phrase}`]),
);
const LABELS = { ...SWITCHES, margin_db: MARGIN, ...Object.fromEntries(BOUND_LABELS) };

export function overrideList({ overrides, effective_overrides: effective }) {
  const shown = (name) => [
    { true: "Yes", false: "No" }[effective[name]] ?? String(effective[name]),
    !(name in overrides) && h("span.muted", " from a tag or its device profile"),
  ];
  const names = Object.keys(LABELS).filter((name) => name in effective);
  if (!names.length) return nothing("None: plans may choose any safe settings.");
  return facts(names.map((name) => [LABELS[name], shown(name)]));
}

export function editOverridesButton(device) {
  const own = device.overrides;
  const choices = [
    ["", "Inherit"],
    ["true", "Yes"],
    ["false", "No"],
  ];
  const choice = (name) =>
    field(LABELS[name], select({ name, autofocus: true }, choices, String(own[name] ?? "")));
  const amount = (name, step) =>
    field(LABELS[name], h("input", { name, type: "number", min: 0, step, value: own[name] }));
  return askButton("Edit overrides", "plain", () => ({
    title: "Overrides",
    content: [
      h("p", "The next plan keeps to them. Power index 0 is full power."),
      h(
        "div.fields",
        Object.keys(SWITCHES).map(choice),
        amount("margin_db", "any"),
        BOUND_LABELS.map(([name]) => amount(name, 1)),
      ),
    ],
    verb: "Save",
    act: (form) => send("PATCH", `devices/${device.dev_eui}`, edits(form, own)),
  }));
}

/** Only what was edited, so that someone else's change to another field stays. */
function edits(form, own) {
  const value = (name, text) => {
    if (text === "") return null;
    return name in SWITCHES ? text === "true" : Number(text);
  };
  const all = [...new FormData(form)].map(([name, text]) => [name, value(name, text)]);
  return Object.fromEntries(all.filter(([name, given]) => given !== (own[name] ?? null)));
}
