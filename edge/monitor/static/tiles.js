// The figures at the top of a unit's page. One that is old is grey, and one past its limit says so.

import { el } from "./dom.js";
import { number } from "./format.js";
import { nextSample } from "./lab_panel.js";
import { shownIn } from "./quantities.js";
import { moment } from "./time.js";

const NEAR_LIMIT = 0.8;
const LAB_COUNTS_S = 3 * 86400;

function tile(key, title, value, unit, { past, near, old }, ...notes) {
  const tone = past ? "critical" : near ? "warning" : "";
  return el(
    "div",
    { class: `card tile ${old ? "aged" : tone}`, id: `tile-${key}` },
    el("h2", {}, title),
    el("p", {}, el("b", {}, value), ` ${unit}`),
    (old || past || near) && el("p", { class: "verdict" }, old || past || near),
    notes.filter(Boolean).map((text) => el("p", { class: "note" }, text)),
  );
}

// Whether the target has changed since the estimate, by more than its rounding.
export const retargeted = ({ row, estimate }) => row.target_nm3_d?.toPrecision(4) !== estimate.target_nm3_d?.toPrecision(4);

function methane({ estimate, status, row }, old) {
  const asked = (value) => (typeof value === "number" ? number(value) : "as much as is safe");
  const next = status?.schedule?.[0];
  const timetabled = status?.timetable?.length || status?.engine?.timetable.length;
  const aim = estimate.limit && estimate.safe_target_nm3_d != null && !retargeted({ row, estimate });
  return tile("methane", "Methane", number(row.methane_nm3_d), "Nm³/d", { old },
    timetabled ? `The timetable needs ${number(row.target_nm3_d)} on average` : `Target ${asked(row.target_nm3_d)}`,
    aim && `Aiming at ${number(estimate.safe_target_nm3_d)}`,
    next && `Target ${asked(next.methane_nm3_d)} from ${moment(next.at)}`);
}

function acids(unit, old) {
  const { estimates: { vfa_mmol_l: vfa }, vfa_limit_mmol_l: limit } = unit.estimate;
  const shown = shownIn("vfa");
  const bound = limit != null && `limit of ${shown.round(limit)}`;
  const lab = unit.labs.find((each) => each.vfa_mmol_l != null && each.outcome !== "withdrawn");
  const sampledOver = bound && lab?.vfa_mmol_l > limit && unit.time - lab.time < LAB_COUNTS_S;
  const labOver = (sampledOver || unit.alarms?.alarms.some(({ code }) => code === "lab_vfa_high")) && "The lab result is over the limit";
  const past = (bound && vfa?.value > limit && `Over the ${bound}`) || labOver;
  const near = bound && vfa?.value > NEAR_LIMIT * limit && `Near the ${bound}`;
  return tile("vfa", "Acids (VFA), estimated", shown.number(vfa?.value), shown.name, { past, near, old },
    bound && (old || !near) && `Limit ${shown.round(limit)}`,
    vfa?.high != null && `Could be ${shown.number(vfa.low)} to ${shown.number(vfa.high)}`,
    lab && `Lab ${shown.number(lab.vfa_mmol_l)}, ${moment(lab.time).split(",")[0]}`,
    nextSample(unit)?.due && "A lab sample is due");
}

function feed({ estimate, status, row, readings }, old) {
  const shown = shownIn("feed", status);
  const advice = row.mode === "advisory";
  const unheeded = !advice && row.feeding === "plc" && "Not in force";
  const metered = status?.volume_m3 && estimate.measured.feed_m3_d != null && !old && readings?.readings.feed_m3_d?.quality !== "failed";
  const fed = metered ? (estimate.fed_per_d ?? estimate.measured.feed_m3_d / status.volume_m3) : null;
  const byHand = status?.requested_mode === "manual" ? status.manual_dilution_per_d : null;
  return tile("feed", advice ? "Advised feed" : "Feed setpoint", shown.number(estimate.dilution_per_d), shown.name, { old: unheeded || old },
    estimate.outlook && "All streams, over the next day",
    byHand != null && `Set by hand to ${shown.number(byHand)}`,
    fed != null && `Measured ${shown.number(fed)}`,
    estimate.ceiling && `Held to at most ${shown.number(estimate.ceiling.dilution_per_d)}`);
}

const NOT_READ = { service: "In service", failed: "No answer", missing: "No reading" };

function sensor({ readings, estimate, status, row }, key, name, title, unit, digits, trips, ...notes) {
  const reading = readings?.readings[name];
  const good = !reading || reading.quality === "good";
  const value = (good ? reading?.value : null) ?? estimate.measured[name];
  if (value == null && (!reading || reading.quality === "missing")) return null;
  const [least, most] = trips.map((each) => status?.protect?.[each]);
  const past = (value < least && `Under the limit of ${least}`) || (value > most && `Over the limit of ${most}`);
  const old = status?.in_service?.[name] ? NOT_READ.service : (!good && (NOT_READ[reading.quality] ?? "Not believed")) || (row.blind && "Not measured now");
  const range = least != null && (most != null ? `Limits ${least} to ${most}` : `Limit ${least}`);
  return tile(key, title, number(value, digits), unit, { past, old }, !past && range, ...notes);
}

function holder({ estimate, status, readings }, old) {
  const level = estimate.estimates.holder_percent;
  if (!level || !status?.holder) return null;
  const { low_percent: low, high_percent: high } = status.holder;
  const { short, surplus } = estimate.outlook ?? {};
  const quality = readings?.readings.holder_percent?.quality ?? "good";
  const flaring = readings?.readings.flare_on?.quality === "good" && readings.readings.flare_on.value > 0;
  const near = (flaring && "The flare is burning") || (level.value < low && `Under ${low} %`) || (level.value > high && `Over ${high} %`);
  return tile("holder", "Gas holder", number(level.value), "%", { near, old: old || (quality !== "good" && (NOT_READ[quality] ?? "Not believed")) },
    level.high != null && `Could be ${number(level.low)} to ${number(level.high)}`,
    short && estimate.statuses.some(({ code }) => code === "shortfall") && `Short from ${moment(short.at)}`,
    surplus && `Full from ${moment(surplus.at)}`);
}

function engine(unit) {
  const stands = unit.estimate.statuses.some(({ code }) => code === "engine_stands");
  return sensor(unit, "engine", "engine_kw", "Engine", "kW", 0, [], stands && "It stands when it should run");
}

export function tiles(unit) {
  if (!unit.estimate) return [];
  const old = unit.row.blind && "Not measured now";
  const ratio = unit.estimate.estimates.fos_tac;
  return [
    holder(unit, old),
    engine(unit),
    methane(unit, old),
    acids(unit, old),
    feed(unit, old),
    sensor(unit, "ph", "ph", "pH", "", 2, ["ph_min"], ratio && `FOS/TAC ≈ ${number(ratio.value, 2)}`),
    sensor(unit, "share", "methane_percent", "Methane share", "%", 1, ["methane_percent_min"]),
    sensor(unit, "temperature", "temperature_c", "Temperature", "°C", 1, ["temperature_min_c", "temperature_max_c"]),
  ];
}
