// How the states of plans and devices, and the severity of findings, look.

import { h } from "../dom.js";
import { words } from "../format.js";

const TONES = {
  good: ["applied", "confirmed", "unverified"],
  busy: ["queued", "solving", "ready", "rolling_out", "pending", "planned", "rolling_back"],
  warn: ["paused", "refused", "unanswered", "held_back", "rescued", "drifted", "void", "skipped"],
  bad: ["failed", "silent"],
};
const SEVERITY_TONES = { critical: "bad", warning: "warn", info: "plain" };

export function tone(state) {
  return Object.keys(TONES).find((name) => TONES[name].includes(state)) ?? SEVERITY_TONES[state] ?? "plain";
}

export function badge(state) {
  return h(`span.badge.${tone(state)}`, words(state));
}
