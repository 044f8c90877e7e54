// chirptune's ADR plugin for ChirpStack 4.6 and later.
//
// A device's target holds a ladder: the DR, power and NbTrans for each level of its link, a level
// being the SNR at full power. The plugin keeps the device on that ladder, with chirptune running
// or not. It keeps no state: all timing is read from the frame counters in the uplink history.
//
// ChirpStack 4.6 and 4.7 run a QuickJS of March 2021, so no newer built-in may be used.

// Ladders by region for devices that have no target. null: they get ChirpStack's default ADR.
const SOLO_LADDERS = null;

const TARGET_VARIABLE = "chirptune_target";
const TARGET_FIELDS = ["dr", "nbTrans", "minDr", "fCnt", "askUntil", "expires"];
const LATE_FRAMES = 16;

const HISTORY_FRAMES = 20;
const ADR_ACK_LIMIT = 64;
const ADR_ACK_DELAY = 32;
const RETRY_FRAMES = 8;
const LAST_RETRY_FRAMES = 2 * RETRY_FRAMES;
const SOLO_STAGGER_FRAMES = 12;

const NOISE_DBM = -117;
const DB_PER_DR = 2.5;
const TX_POWER_STEP_DB = 2;
// Reported SNR follows the signal up to the first value, and may be saturated from the second.
const SNR_LINEAR_DB = 5;
const SNR_SATURATED_DB = 8;
// For one frame; a mean of more has less. Frames differ by about 2.5 dB. Over a full history the
// hysteresis is 1.3 dB. A fade must be deeper, as it is looked for on every uplink.
const HYSTERESIS_DB = 5.8;
const FADE_DB = 8.75;
const LEAST_FRAMES = 4;

// Lost frames count against a link in full at the first margin, and not at all from the second.
const WEAK_MARGIN_DB = 2;
const STRONG_MARGIN_DB = 6;
// With 2.5 dB of fading, this much less margin makes the odds of losing a frame e times as high.
const DB_PER_LOG_ODDS = 1.5;

const FADE_FRAMES = 3;
// Of the frames that show trouble, these draw a request. They are spread out because downlinks are
// lost in a fade too, and after an ADRACKReq ChirpStack sends the extra channels again in place of
// the next two LinkADRReq or more.
const RESCUE_FRAMES = [1, 3, 6];
const RISE_FRAMES = 6;
const RISE_DB = 4;

const STEP_DB = 6;
const MOST_POWER_STEPS = 3;
const LEAST_MARGIN_DB = 1;
const CARRYING_MARGIN_DB = 5;
const RESCUE_MARGIN_DB = 8;

export function name() {
  return SOLO_LADDERS
    ? "chirptune-solo (planned ladders, else a built-in ladder)"
    : "chirptune (planned ladders, else the default ADR)";
}

export function id() {
  return SOLO_LADDERS ? "chirptune-solo" : "chirptune";
}

export function handle(req) {
  if (!req.adr) return present(req);
  if (req.uplinkHistory.length === 0) return standardAdr(req);
  const target = validTarget(req);
  if (req.dr > fastestLoraDr(req)) return target ? present(req) : standardAdr(req);
  const assigned = target ? fromTarget(req, target) : solo(req);
  return assigned ? nextSettings(req, assigned) : standardAdr(req);
}

// Which ladder a device is on

function validTarget(req) {
  let target;
  try {
    target = JSON.parse(req.deviceVariables[TARGET_VARIABLE]);
  } catch {
    return null;
  }
  if (target?.v !== 1 || !TARGET_FIELDS.every((key) => isCount(target[key]))) return null;
  if (target.minDr > 15 || !isRung([0, target.dr, target.txPowerIndex ?? 0, target.nbTrans])) {
    return null;
  }
  const ladder = target.ladder;
  if (ladder != null && !(Array.isArray(ladder) && ladder.length && ladder.every(isRung))) {
    return null;
  }
  return Date.now() / 1000 < target.expires && isSameSession(req, target) ? target : null;
}

function isCount(value) {
  return Number.isInteger(value) && value >= 0;
}

function isRung(rung) {
  if (!Array.isArray(rung) || rung.length !== 4 || !Number.isFinite(rung[0])) return false;
  return rung.slice(1).every((value) => isCount(value) && value <= 15) && rung[3] >= 1;
}

// Variables outlive a rejoin, and a plugin sees no DevAddr. A new session shows as a counter
// below the target's, and later as one far below where the old session would be by now.
function isSameSession(req, target) {
  const frames = lastFCnt(req.uplinkHistory) - target.fCnt;
  const leastFrames = (Date.now() / 1000 - target.since) / target.slowestPeriod;
  return frames >= 0 && !(target.slowestPeriod > 0 && frames + LATE_FRAMES < leastFrames);
}

function fromTarget(req, target) {
  // A silent device that comes back on a DR unknown to the server starts an empty history.
  const isBack = target.overdue === true && req.uplinkHistory.length === 1;
  const assigned = {
    fCnt: isBack ? lastFCnt(req.uplinkHistory) : target.fCnt,
    requesting: Date.now() / 1000 < target.askUntil,
    planned: settings(target.dr, target.txPowerIndex ?? req.txPowerIndex, target.nbTrans),
    noiseDbm: Number.isFinite(target.noiseDbm) ? target.noiseDbm : NOISE_DBM,
  };
  if (target.ladder) return { ...assigned, rungs: target.ladder.map(toRung) };
  // With no ladder, the target's power may be a guess or set behind the server's back. So it is
  // asked for when new, and later only to bring back a device that was slowed down.
  const isNew = isRetryDue(assigned, req.uplinkHistory);
  const base = isNew || req.dr < target.dr ? assigned.planned : present(req);
  return { ...assigned, rungs: fixedLadder(req, base, target.minDr) };
}

// These settings while the link carries them; below that more power, then a slower DR.
function fixedLadder(req, base, minDr) {
  const rung = (dr, power, marginDb) => {
    const floorDb = req.requiredSnrForDr + DB_PER_DR * (dr - req.dr) + TX_POWER_STEP_DB * power;
    return toRung([floorDb + marginDb, dr, power, base.nbTrans]);
  };
  const top = rung(base.dr, base.txPowerIndex, CARRYING_MARGIN_DB);
  const ends = [];
  for (let dr = minDr; dr < base.dr; dr++) ends.push(rung(dr, 0, RESCUE_MARGIN_DB));
  for (let i = 0; i < base.txPowerIndex; i++) ends.push(rung(base.dr, i, RESCUE_MARGIN_DB));
  const rungs = [...ends.filter((end, i) => i === 0 || end.fromSnrDb < top.fromSnrDb), top];
  rungs[0].fromSnrDb = -Infinity;
  return rungs;
}

// The first request waits for a full history, and a little longer by DevEUI, so that devices
// which joined together are not all asked at once.
function solo(req) {
  const ladder = SOLO_LADDERS?.[String(req.regionCommonName).slice(0, 5)];
  // The ladder's slowest DR may be too fast for this link, so the default ADR brings it up there.
  if (!ladder || req.dr < ladder[0][1]) return null;
  const stagger = (parseInt(String(req.devEui).slice(-4), 16) || 0) % SOLO_STAGGER_FRAMES;
  return {
    fCnt: HISTORY_FRAMES + stagger,
    requesting: true,
    planned: present(req),
    noiseDbm: NOISE_DBM,
    rungs: ladder.map(toRung),
  };
}

function toRung([fromSnrDb, dr, txPowerIndex, nbTrans]) {
  return { fromSnrDb, dr, txPowerIndex, nbTrans };
}

// The rule. chirptune's radio/ladder_rule.py is its twin.

function nextSettings(req, assigned) {
  const history = req.uplinkHistory;
  const end = history.length;
  let start = afterBlackout(history);
  // After a blackout the device has probably gone to full power, unknown to the server.
  const backedOff = start > 0 && req.txPowerIndex > 0;
  const powerDb = backedOff ? 0 : TX_POWER_STEP_DB * req.txPowerIndex;
  const fading = isNewFade(req, assigned, start, powerDb);
  const rising = !fading && isNewRise(assigned, history, start);
  const retrying = isRetryDue(assigned, history);
  const returning = backedOff && RESCUE_FRAMES.includes(end - start);
  if (!(fading || rising || retrying || returning || isReviewDue(assigned, history))) {
    return present(req);
  }

  if (fading || rising) start = Math.max(start, end - (fading ? FADE_FRAMES : RISE_FRAMES));
  const snr = snrDb(req, assigned, start, end);
  const toleranceDb = HYSTERESIS_DB / Math.sqrt(end - start);
  const fitting = (one) => fits(req, assigned.rungs, one, snr + powerDb, toleranceDb);
  let wanted = allowed(req, assigned.planned);
  if (fading || !(retrying && fitting(wanted))) {
    const tooFew = end - start < LEAST_FRAMES;
    if (!(fading || returning) && (tooFew || fitting(present(req)))) return present(req);
    wanted = rungAt(req, assigned.rungs, snr + powerDb);
  }
  const marginDb = snr - req.requiredSnrForDr;
  // A rise may be the device's own return to full power. One step is safe in either case.
  const unsure = rising && req.txPowerIndex > 0;
  const allowedDb = unsure ? TX_POWER_STEP_DB : Math.max(STEP_DB, marginDb / 2);
  return stepTowards(present(req), wanted, marginDb, fading || returning ? 0 : allowedDb);
}

// The first request and its two retries, which are also the steps of a long move.
function isRetryDue(assigned, history) {
  const frames = lastFCnt(history) - assigned.fCnt;
  const due = assigned.fCnt + Math.min(frames - (frames % RETRY_FRAMES), LAST_RETRY_FRAMES);
  return assigned.requesting && frames >= 0 && hasJustReached(history, due);
}

// Every ADR_ACK_LIMIT frames, when the device would ask for a downlink anyway.
function isReviewDue(assigned, history) {
  const frames = lastFCnt(history) - assigned.fCnt - LAST_RETRY_FRAMES;
  const due = lastFCnt(history) - (frames % ADR_ACK_LIMIT);
  return frames >= ADR_ACK_LIMIT && hasJustReached(history, due);
}

// True on one uplink only: the first that is heard at or after this counter.
function hasJustReached(history, fCnt) {
  const last = history.length - 1;
  return history[last].fCnt === fCnt || (last > 0 && history[last - 1].fCnt < fCnt);
}

// The first frame after the last gap that is long enough for the device's ADR back-off.
function afterBlackout(history) {
  for (let index = history.length - 1; index > 0; index--) {
    if (history[index].fCnt - history[index - 1].fCnt > ADR_ACK_DELAY) return index;
  }
  return 0;
}

function isNewFade(req, assigned, start, powerDb) {
  const edgeDb = lowerEdgeDb(req, assigned.rungs) - powerDb;
  let count = 0;
  for (let end = req.uplinkHistory.length; end > start; end--) {
    const first = Math.max(start, end - FADE_FRAMES);
    if (edgeDb - snrDb(req, assigned, first, end) > FADE_DB / Math.sqrt(end - first)) count++;
    else if (count === 0) return false;
  }
  return RESCUE_FRAMES.includes(count);
}

// The lowest level that the present settings are meant for.
function lowerEdgeDb(req, rungs) {
  const rung = rungs.find((one) => same(allowed(req, one), req));
  const floorDb = req.requiredSnrForDr + TX_POWER_STEP_DB * req.txPowerIndex;
  return rung ? rung.fromSnrDb : floorDb + CARRYING_MARGIN_DB;
}

// On the first frame with which the latest ones all stand well above those before them.
function isNewRise(assigned, history, start) {
  if (lastFCnt(history) < assigned.fCnt) return false;
  let count = 0;
  for (let end = history.length; end >= start + LEAST_FRAMES + RISE_FRAMES; end--) {
    const latest = history.slice(end - RISE_FRAMES, end).map((one) => meanSnrDb(assigned, [one]));
    const earlierDb = meanSnrDb(assigned, history.slice(start, end - RISE_FRAMES));
    if (Math.min(...latest) >= earlierDb + RISE_DB) count++;
    else if (count === 0) return false;
  }
  return count === 1;
}

// At the present power. Near the floor only lucky frames arrive, so lost ones count too.
function snrDb(req, assigned, start, end) {
  const history = req.uplinkHistory;
  let marginDb = meanSnrDb(assigned, history.slice(start, end)) - req.requiredSnrForDr;
  const weakness = (STRONG_MARGIN_DB - marginDb) / (STRONG_MARGIN_DB - WEAK_MARGIN_DB);
  const before = Math.max(start - 1, 0);
  const sent = history[end - 1].fCnt - history[before].fCnt;
  const received = end - 1 - before;
  if (weakness > 0 && sent > received && received > 0) {
    const frameLoss = (1 - received / sent) ** (1 / Math.max(req.nbTrans, 1));
    const byLossDb = DB_PER_LOG_ODDS * Math.log((1 - frameLoss) / frameLoss);
    marginDb -= Math.min(weakness, 1) * Math.max(marginDb - byLossDb, 0);
  }
  return req.requiredSnrForDr + marginDb;
}

function meanSnrDb(assigned, frames) {
  let totalDb = 0;
  for (const { maxSnr, maxRssi } of frames) {
    const saturation = (maxSnr - SNR_LINEAR_DB) / (SNR_SATURATED_DB - SNR_LINEAR_DB);
    // A gateway that reports no RSSI gives 0, which is no strong signal.
    const hiddenDb = maxRssi < 0 ? Math.max(maxRssi - assigned.noiseDbm - maxSnr, 0) : 0;
    totalDb += maxSnr + clamp(saturation, 0, 1) * hiddenDb;
  }
  return totalDb / frames.length;
}

// Whether a rung within the tolerance of this level has these settings.
function fits(req, rungs, wanted, levelDb, tolerance) {
  return rungs.some((rung, index) => {
    const reached = index === 0 || rung.fromSnrDb <= levelDb + tolerance;
    const passed = index + 1 < rungs.length && rungs[index + 1].fromSnrDb <= levelDb - tolerance;
    return reached && !passed && same(allowed(req, rung), wanted);
  });
}

function rungAt(req, rungs, levelDb) {
  let index = rungs.length - 1;
  while (index > 0 && rungs[index].fromSnrDb > levelDb) index--;
  return allowed(req, rungs[index]);
}

// Within the server's limits. A DR that has to be faster than wanted gets full power. Without
// the counter check, every repeat would reach the application as another reading.
function allowed(req, wanted) {
  return settings(
    clamp(wanted.dr, req.minDr, maxDr(req)),
    wanted.dr < req.minDr ? 0 : Math.min(wanted.txPowerIndex, req.maxTxPowerIndex),
    req.skipFCntCheck ? 1 : wanted.nbTrans,
  );
}

// All that adds margin at once, and as much of the rest as gives up at most `allowedDb`.
function stepTowards(now, wanted, marginDb, allowedDb) {
  const dr = Math.min(now.dr, wanted.dr);
  const power = Math.min(now.txPowerIndex, wanted.txPowerIndex);
  allowedDb += DB_PER_DR * (now.dr - dr) + TX_POWER_STEP_DB * (now.txPowerIndex - power);
  // A faster DR never counts on more power, which some radios do not have.
  const forDrDb = Math.min(allowedDb, marginDb - LEAST_MARGIN_DB);
  const faster = Math.min(wanted.dr - dr, Math.max(Math.floor(forDrDb / DB_PER_DR), 0));
  const steps = Math.floor((allowedDb - DB_PER_DR * faster) / TX_POWER_STEP_DB);
  const weaker = Math.min(wanted.txPowerIndex - power, steps, MOST_POWER_STEPS);
  if (dr + faster === wanted.dr && power + weaker === wanted.txPowerIndex) return wanted;
  return settings(dr + faster, power + weaker, Math.max(now.nbTrans, wanted.nbTrans));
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
    return settings(dr, Math.max(req.txPowerIndex + change, 0), nbTrans);
  }
  const drSteps = Math.min(steps, maxDr(req) - dr);
  const powerSteps = Math.min(steps - drSteps, Math.max(req.maxTxPowerIndex - req.txPowerIndex, 0));
  return settings(dr + drSteps, req.txPowerIndex + powerSteps, nbTrans);
}

function standardNbTrans(req) {
  const history = req.uplinkHistory;
  const isFull = history.length >= HISTORY_FRAMES;
  const missed = isFull ? (lastFCnt(history) - history[0].fCnt - (history.length - 1)) >>> 0 : 0;
  const lossPercent = (100 * missed) / HISTORY_FRAMES;
  if (lossPercent >= 30) return 3;
  return clamp(clamp(req.nbTrans, 1, 3) + (lossPercent < 5 ? -1 : lossPercent < 10 ? 0 : 1), 1, 3);
}

// Small things

function settings(dr, txPowerIndex, nbTrans) {
  return { dr, txPowerIndex, nbTrans };
}

function present(req) {
  return settings(req.dr, req.txPowerIndex, req.nbTrans);
}

function same(one, other) {
  return ["dr", "txPowerIndex", "nbTrans"].every((key) => one[key] === other[key]);
}

function lastFCnt(history) {
  return history[history.length - 1].fCnt;
}

function clamp(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

// ADR moves between 125 kHz data rates only. ISM2400 has none.
function fastestLoraDr(req) {
  return { US915: 3, ISM2400: 0 }[req.regionCommonName] ?? 5;
}

function maxDr(req) {
  return Math.min(req.maxDr, fastestLoraDr(req));
}
