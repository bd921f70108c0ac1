// Each sensor's latest reading, and putting one in service.

import { el } from "./dom.js";
import { hint, labelled, options } from "./form_fields.js";
import { badge, number } from "./format.js";
import { moment } from "./time.js";

// Unit and decimals.
const SENSORS = new Map([
  ["gas_nm3_d", ["Nm³/d", 0]],
  ["methane_percent", ["%", 1]],
  ["ph", ["", 2]],
  ["temperature_c", ["°C", 1]],
  ["feed_m3_d", ["m³/d", 1]],
  ["vfa_mmol_l", ["mmol/L", 1]],
  ["feed_cod_g_l", ["g/L", 1]],
  ["cod_g_l", ["g/L", 1]],
  ["holder_percent", ["%", 0]],
  ["engine_kw", ["kW", 0]],
  ["engine_gas_nm3_d", ["Nm³/d", 0]],
  ["flare_on", ["", 0]],
  ["flare_gas_nm3_d", ["Nm³/d", 0]],
]);
const TOTALS = new Map([["feed_total_m3", "Feed counter, m³"], ["gas_total_nm3", "Gas counter, Nm³"]]);
const QUALITIES = {
  good: ["ok", "Good"],
  failed: ["critical", "No answer"],
  stale: ["warning", "Stale"],
  implausible: ["warning", "Implausible"],
  frozen: ["warning", "Frozen"],
  service: ["limited", "In service"],
};
const SPELLS = new Map([["1800", "30 minutes"], ["7200", "2 hours"], ["28800", "8 hours"], ["0", "The work is done: use it again"]]);

const fitted = ({ readings }) => Object.entries(readings?.readings ?? {}).filter(([, reading]) => reading.quality !== "missing");

const SERVICE_FORM = {
  title: "Work on a sensor",
  path: "cmd/service",
  build(unit) {
    const busy = Object.keys(unit.status?.in_service ?? {})[0];
    const keys = fitted(unit).map(([key]) => key).filter((key) => SENSORS.has(key));
    const select = el("select", {}, keys.map((key) => el("option", { value: key, selected: key === busy }, unit.sensor_names[key])));
    const [choices, chosen] = options("spell", SPELLS, busy ? "0" : "1800");
    const help = hint("While it is cleaned or calibrated, its readings are not believed, and cannot protect the digester.");
    return { fields: [labelled("Sensor", select), choices, help], read: () => ({ sensor: select.value, for_s: Number(chosen()) }) };
  },
};

export function sensorTable(unit, button) {
  const { readings, estimate, status, sensor_names: names } = unit;
  if (!readings) return hint("No readings heard yet.");
  // A stream's meter has the name of the whole feed's, a dot, and the stream.
  function name(key) {
    const [, role, stream] = key.match(/^(feed_m3_d|feed_total_m3)\.(.+)$/) ?? [];
    if (stream) return `${stream}: ${name(role).toLowerCase()}`;
    return Object.hasOwn(names, key) ? names[key] : (TOTALS.get(key) ?? key);
  }
  const absent = Object.entries(readings.readings).filter(([, reading]) => reading.quality === "missing").map(([key]) => name(key));
  const rows = fitted(unit).map(([key, { value, quality }]) => {
    const [symbol, digits] = SENSORS.get(key.split(".")[0]) ?? ["", 2];
    const until = SENSORS.has(key) && status?.in_service?.[key];
    // A reading can pass every check of its own, and still disagree with all the others.
    const doubted = quality === "good" && estimate?.outcomes[key] === "rejected";
    const verdict = doubted && !until ? badge("warning", "Not believed") : badge(...QUALITIES[until ? "service" : quality]);
    const shown = value == null ? "–" : key === "flare_on" ? (value ? "Burning" : "Off") : `${number(value, digits)} ${symbol}`;
    return el("tr", {}, el("th", {}, name(key), until && hint(`Until ${moment(until)}`)), el("td", {}, shown), el("td", {}, verdict));
  });
  return [
    el("table", { class: unit.row.blind ? "aged" : "ages" }, el("tbody", {}, rows)),
    hint(`Read ${moment(readings.time)}.${absent.length ? ` Not fitted or not available: ${absent.join(", ")}.` : ""}`),
    unit.full_commands && el("div", { class: "choices small" }, button(SERVICE_FORM)),
  ];
}
