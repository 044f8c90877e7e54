// Numbers and times for people.

const NONE = "–";
const SPANS = [
  ["d", 86_400],
  ["h", 3_600],
  ["min", 60],
  ["s", 1],
];

export function number(value, digits = 0) {
  if (value === null || value === undefined) return NONE;
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  const text = value.toLocaleString("en", options);
  // A value that rounds to zero has no sign.
  return text.replace("-", /[1-9]/.test(text) ? "−" : "");
}

export function count(value, noun) {
  return `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function percent(share, digits = share > 0 && share < 0.01 ? 2 : 1) {
  return share === null ? NONE : `${number(100 * share, digits)}%`;
}

export function decibels(value, unit = "dB") {
  return value === null ? NONE : `${number(value, 1)} ${unit}`;
}

export function joules(value) {
  return value >= 10_000
    ? `${number(value / 1_000, 1)} kJ`
    : `${number(value, value < 100 ? 1 : 0)} J`;
}

export function megahertz(hz) {
  return (hz / 1e6).toLocaleString("en", { minimumFractionDigits: 1, maximumFractionDigits: 4 });
}

export function duration(seconds) {
  const [unit, size] = SPANS.find(([, each]) => seconds >= 1.95 * each) ?? SPANS.at(-1);
  return `${number(seconds / size)} ${unit}`;
}

export function ago(time) {
  const seconds = (Date.now() - Date.parse(time)) / 1_000;
  return seconds < 5 ? "just now" : `${duration(seconds)} ago`;
}

export function dateAndTime(time) {
  return new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
}

/** A change in a share, in percentage points. */
export function points(change) {
  const size = number(Math.abs(100 * change), Math.abs(change) < 0.01 ? 2 : 1);
  return `${change < 0 ? "−" : "+"}${size}`;
}

/** Events show no TX power, so an index is given only where the device has confirmed it. */
export function radio(settings, powerKnown, otherwise = "unknown") {
  const power = powerKnown ? settings.tx_power_index : otherwise;
  const text = `DR${settings.dr} · power ${power} · ×${settings.nb_trans}`;
  const channels = settings.channels_hz?.map(megahertz).join(", ");
  return channels ? `${text} · ${channels} MHz` : text;
}

/** What a plan's row or a device's target asks for. The plugin knows the true power. */
export function plannedRadio(settings, powerKnown, ladder) {
  return radio(settings, powerKnown, ladder ? "by ladder" : "unknown");
}

export function words(name) {
  return capitalised(name.replaceAll("_", " ").replace("adr", "ADR"));
}

export function sentence(text) {
  return text && capitalised(text).replace(/\.?$/, ".");
}

function capitalised(text) {
  return text.startsWith("chirptune") ? text : text[0].toUpperCase() + text.slice(1);
}
