// chirptune's ADR plugin for ChirpStack 4.6 and later.
//
// A device with no valid target gets ChirpStack's default ADR. A device with one is asked for it
// once, then left alone, and rescued if its link fails. Each call starts with no state, so "once"
// is read from the frame counters in the history. All of it works with chirptune stopped.

const TARGET_VARIABLE = "chirptune_target";
const TARGET_FIELDS = ["dr", "txPowerIndex", "nbTrans", "minDr", "fCnt", "askUntil", "expires"];

const HISTORY_FRAMES = 20;
const DB_PER_DR = 2.5;
const DB_PER_POWER_STEP = 2;
const NOISE_DBM = -117;
// Above this, reported SNR stops following the signal, and RSSI says more.
const SNR_LINEAR_BELOW_DB = 5;

// A link is failing when its last frames are this near the floor and this many went missing.
const WEAK_MARGIN_DB = 4;
const RECENT_FRAMES = 3;
const FAILING_MISSED_FRAMES = 4;
const FAILING_WINDOW_FRAMES = 8;
// On such a link the request is often lost too.
const RESCUE_REPEAT_FRAMES = 16;
// ADR_ACK_LIMIT: a device that heard nothing for this long asks for a downlink anyway.
const RECOVERY_REPEAT_FRAMES = 64;
// Until then a device that is off its target may be one that never heard of it.
const QUIET_FRAMES = 256;

export function name() {
  return "chirptune (planned targets, else the default ADR)";
}

export function id() {
  return "chirptune";
}

export function handle(req) {
  if (!req.adr) return current(req);
  const target = validTarget(req);
  if (target === null) return standardAdr(req);
  return request(req, target) ?? rescue(req, target) ?? recovery(req, target) ?? current(req);
}

function current(req) {
  return { dr: req.dr, txPowerIndex: req.txPowerIndex, nbTrans: req.nbTrans };
}

function validTarget(req) {
  let target;
  try {
    target = JSON.parse(req.deviceVariables[TARGET_VARIABLE]);
  } catch {
    return null;
  }
  if (target?.v !== 1 || req.uplinkHistory.length === 0) return null;
  if (!TARGET_FIELDS.every((key) => Number.isInteger(target[key]) && target[key] >= 0)) return null;
  if (target.nbTrans < 1 || target.nbTrans > 15) return null;
  if (Date.now() / 1000 >= target.expires) return null;
  // Variables outlive a rejoin. A counter from before the target means another session.
  return lastFCnt(req.uplinkHistory) >= target.fCnt ? target : null;
}

// Two refusals in a row block every LinkADRReq of the session, and a plugin cannot see a refusal.
// So it asks once; chirptune reads the answer and decides whether to ask again.
function request(req, target) {
  if (Date.now() / 1000 >= target.askUntil) return null;
  // A device that comes back on another DR has its history cleared, and with it the proof.
  const cameBack = target.overdue === true && req.uplinkHistory.length === 1;
  const due = justReached(req.uplinkHistory, target.fCnt);
  if (!due && !cameBack) return null;
  // Half of a target may be unsafe (its lower power without its slower DR), so none is clamped.
  const allowed =
    target.dr >= req.minDr && target.dr <= maxDr(req) && target.txPowerIndex <= req.maxTxPowerIndex;
  const powerSteps = target.txPowerIndex - Math.max(req.txPowerIndex, target.fromTxPowerIndex | 0);
  const costDb = (target.dr - req.dr) * DB_PER_DR + powerSteps * DB_PER_POWER_STEP;
  // The link may have faded since the plan was made.
  const neededDb = due ? costDb : costDb + WEAK_MARGIN_DB;
  if (!allowed || (costDb > 0 && marginDb(req, req.uplinkHistory) <= neededDb)) return null;
  return { dr: target.dr, txPowerIndex: target.txPowerIndex, nbTrans: target.nbTrans };
}

// Full power first, then one DR at a time. An accepted step clears the history, so the next one
// needs new evidence. A deaf device backs off by itself, and then no step is left to ask for.
function rescue(req, target) {
  const history = req.uplinkHistory;
  if (!isFailing(req, history)) return null;
  const isNews = !isFailing(req, history.slice(0, -1));
  if (!isNews && !oncePer(history, RESCUE_REPEAT_FRAMES)) return null;
  if (req.txPowerIndex > 0) return { ...current(req), txPowerIndex: 0 };
  const canSlow = req.dr > Math.max(req.minDr, target.minDr) && req.dr <= maxDr(req);
  return canSlow ? { ...current(req), dr: req.dr - 1 } : null;
}

// A device that was slowed by a rescue or its own back-off must not burn its battery for good.
function recovery(req, target) {
  const history = req.uplinkHistory;
  if (req.dr >= target.dr || history.length < HISTORY_FRAMES) return null;
  if (lastFCnt(history) < target.fCnt + QUIET_FRAMES) return null;
  if (!oncePer(history, RECOVERY_REPEAT_FRAMES)) return null;
  const dr = Math.min(standardAdr(req).dr, target.dr);
  const stillStrong = marginDb(req, history) - (dr - req.dr) * DB_PER_DR > 2 * WEAK_MARGIN_DB;
  return dr > req.dr && stillStrong ? { ...current(req), dr } : null;
}

// Loss on a strong link is collisions, which a slower DR would only make worse.
function isFailing(req, history) {
  return (
    history.length >= RECENT_FRAMES &&
    missedFrames(history.slice(-FAILING_WINDOW_FRAMES)) >= FAILING_MISSED_FRAMES &&
    marginDb(req, history) < WEAK_MARGIN_DB
  );
}

function marginDb(req, history) {
  const snrs = history
    .slice(-RECENT_FRAMES)
    .map(({ maxSnr, maxRssi }) =>
      maxSnr > SNR_LINEAR_BELOW_DB ? Math.max(maxSnr, maxRssi - NOISE_DBM) : maxSnr,
    );
  return snrs.reduce((sum, snr) => sum + snr, 0) / snrs.length - req.requiredSnrForDr;
}

// True on exactly one uplink: the first that is heard at or after this counter.
function justReached(history, fCnt) {
  const last = lastFCnt(history);
  return last === fCnt || (last > fCnt && history.length > 1 && history.at(-2).fCnt < fCnt);
}

function oncePer(history, frames) {
  return justReached(history, lastFCnt(history) - (lastFCnt(history) % frames));
}

function lastFCnt(history) {
  return history.at(-1).fCnt;
}

function missedFrames(history) {
  return lastFCnt(history) - history[0].fCnt - (history.length - 1);
}

// ADR moves between 125 kHz data rates only. ISM2400 has none.
function maxDr(req) {
  return Math.min(req.maxDr, { US915: 3, ISM2400: 0 }[req.regionCommonName] ?? 5);
}

// The same answers as ChirpStack's default algorithm, which computes in 32 bits.
function standardAdr(req) {
  const history = req.uplinkHistory;
  const dr = Math.min(req.dr, maxDr(req));
  const nbTrans = standardNbTrans(req);
  const bestSnr = Math.max(-999, ...history.map((frame) => frame.maxSnr));
  const spareDb = Math.fround(Math.fround(bestSnr - req.requiredSnrForDr) - req.installationMargin);
  const steps = Math.trunc(Math.fround(spareDb / 3));

  if (steps < 0) {
    const atThisPower = history.filter((frame) => frame.txPowerIndex === req.txPowerIndex);
    const change = atThisPower.length === HISTORY_FRAMES ? steps : 0;
    return { dr, txPowerIndex: Math.max(req.txPowerIndex + change, 0), nbTrans };
  }
  const drSteps = Math.min(steps, maxDr(req) - dr);
  const powerSteps = Math.min(steps - drSteps, Math.max(req.maxTxPowerIndex - req.txPowerIndex, 0));
  return { dr: dr + drSteps, txPowerIndex: req.txPowerIndex + powerSteps, nbTrans };
}

function standardNbTrans(req) {
  const history = req.uplinkHistory;
  const withinRange = (nbTrans) => Math.min(Math.max(nbTrans, 1), 3);
  const missed = history.length < HISTORY_FRAMES ? 0 : missedFrames(history) >>> 0;
  const lossPercent = (100 * missed) / HISTORY_FRAMES;
  if (lossPercent >= 30) return 3;
  return withinRange(withinRange(req.nbTrans) + (lossPercent < 5 ? -1 : lossPercent < 10 ? 0 : 1));
}
