// Shows the page that the address names, and keeps it up to date.

import { get, token } from "./api.js";
import { h, update } from "./dom.js";
import { sentence } from "./format.js";
import { place, takeTokenFromAddress } from "./location.js";
import { devicePage } from "./pages/device.js";
import { devicesPage } from "./pages/devices.js";
import { findingsPage } from "./pages/findings.js";
import { gatewaysPage } from "./pages/gateways.js";
import { overviewPage } from "./pages/overview.js";
import { planPage } from "./pages/plan.js";
import { plansPage } from "./pages/plans.js";
import { signInPage } from "./pages/sign-in.js";
import { alert, alerts } from "./parts/alerts.js";
import { page } from "./parts/layout.js";

// Each page is a function from `{overview, id, query}` to an element.
const PAGES = [
  [/^$/, overviewPage],
  [/^findings$/, findingsPage],
  [/^plans$/, plansPage],
  [/^plans\/(\d+)$/, planPage],
  [/^gateways$/, gatewaysPage],
  [/^devices$/, devicesPage],
  [/^devices\/([0-9a-f]{16})$/i, devicePage],
];
const SHORTEST_PAUSE_MS = 2_000;
// A large fleet answers more slowly, and is asked less often.
const PAUSE_PER_WAIT = 10;
const LONGEST_PAUSE_MS = 30_000;

const main = document.querySelector("main");
const signOut = document.querySelector("#sign-out");
let shownName = null;
let latestRound = 0;
let timer;

async function refresh() {
  const round = ++latestRound;
  const startedMs = performance.now();
  clearTimeout(timer);
  takeTokenFromAddress();
  const view = await load(place());
  if (round !== latestRound) return;
  show(view);
  if (view.name === "sign-in") return;
  const pauseMs = Math.max(PAUSE_PER_WAIT * (performance.now() - startedMs), SHORTEST_PAUSE_MS);
  timer = setTimeout(refreshIfSeen, Math.min(pauseMs, LONGEST_PAUSE_MS));
}

function refreshIfSeen() {
  if (!document.hidden) refresh();
}

async function load({ path, query }) {
  try {
    const overview = await get("overview");
    const [pattern, render] = PAGES.find(([each]) => each.test(path)) ?? [];
    if (!render) return { name: path, content: notFound("there is no such page"), notices: [] };
    const content = await render({ overview, id: path.match(pattern)[1], query });
    return { name: path, content, notices: alerts(overview) };
  } catch (error) {
    if (error.status === 401) return { name: "sign-in", content: signInPage(), notices: [] };
    if (error.status === 404) return { name: path, content: notFound(error.message), notices: [] };
    if (error.status === undefined) reportError(error);
    const notices = [alert("bad", "This page is out of date.", sentence(error.message))];
    return { name: path, content: path === shownName ? null : page("Unavailable", {}), notices };
  }
}

function notFound(why) {
  return page("Not found", {}, h("p", sentence(why), " ", h("a", { href: "#/" }, "Overview")));
}

function show({ name, content, notices }) {
  update(document.querySelector("#alerts"), h("div", notices));
  signOut.hidden = !token.get();
  if (!content) return;
  if (name === shownName) update(main, h("main", content));
  else arrive(name, content);
  document.title = `${main.querySelector("h1").textContent} · chirptune`;
}

function arrive(name, content) {
  main.replaceChildren(content);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${name.split("/")[0]}` ? "page" : null;
  }
  const first = main.querySelector("[autofocus]") ?? (shownName === null ? null : main);
  first?.focus({ preventScroll: true });
  scrollTo(0, 0);
  shownName = name;
}

signOut.onclick = () => {
  token.forget();
  refresh();
};
addEventListener("hashchange", refresh);
addEventListener("refresh", refresh);
document.addEventListener("visibilitychange", refreshIfSeen);
refresh();
