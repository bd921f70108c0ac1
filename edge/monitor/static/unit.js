import { ask } from "./api.js";
import { chartPanel } from "./charts.js";
import { el, update } from "./dom.js";
import { badge, doubt, duration, MODES, moment, number } from "./format.js";
import { commandPanel } from "./forms.js";

const EVENTS = 10;
const MODE_MEANS = {
  advisory: "Advisory: the feed is not being set",
  manual: "Manual: a fixed feed",
  fallback: "Fallback: a safe feed",
  protect: "Protect: the feed is cut",
};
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
]);
const QUALITIES = {
  good: ["ok", "Good"],
  failed: ["critical", "No answer"],
  stale: ["warning", "Stale"],
  implausible: ["warning", "Implausible"],
  frozen: ["warning", "Frozen"],
};

function headline({ row, sentence, status, estimate, unreadable }) {
  const unknown = row.link === "offline" && status.reason !== "stopped";
  const notes = [
    unknown && "The box may still be controlling the feed, or it may be down: check on site.",
    estimate && row.mode !== estimate.mode && "The mode has changed since this step; the next step will tell more.",
    estimate?.time_doubtful && "The box's clock is in doubt, and so are the times on this page.",
    row.link === "online" && status?.backlog > 10 && `Catching up: ${status.backlog} messages wait on the box.`,
    ...Object.entries(unreadable).map(([kind, why]) => `Its last ${kind} message could not be read: ${why}.`),
  ];
  const said = sentence ?? "Waiting for the unit's first estimate.";
  return [
    row.doubt && el("p", { class: "sentence", id: "doubt" }, doubt(row)),
    el("p", { class: row.doubt ? "note" : "sentence", id: "sentence" }, row.doubt && sentence && "Last report: ", said),
    notes.filter(Boolean).map((text) => el("p", { class: "note" }, text)),
  ].flat();
}

function alarm({ severity, message, since }) {
  const text = el("span", {}, message, " ", el("span", { class: "note" }, `Since ${moment(since)}`));
  return el("li", { class: `card ${severity}` }, badge(severity), text);
}

function tile(key, title, value, unit, ...notes) {
  return el(
    "div",
    { class: "card tile", id: `tile-${key}` },
    el("h2", {}, title),
    el("p", {}, el("b", {}, value), ` ${unit}`),
    notes.filter(Boolean).map((text) => el("p", { class: "note" }, text)),
  );
}

function tiles({ estimate, status }) {
  if (!estimate) return [];
  const { methane_nm3_d: methane, vfa_mmol_l: vfa, fos_tac: ratio } = estimate.estimates;
  const { target_nm3_d: target, vfa_limit_mmol_l: limit, dilution_per_d: dilution, measured } = estimate;
  const volume = status?.volume_m3;
  const next = status?.schedule?.[0];
  const asked = (value) => (typeof value === "number" ? number(value) : "as much as is safe");
  return [
    tile("methane", "Methane", number(methane?.value), "Nm³/d",
      `Target ${asked(target)}`,
      estimate.limit && estimate.safe_target_nm3_d != null && `Aiming at ${number(estimate.safe_target_nm3_d)}`,
      next && `Target ${asked(next.methane_nm3_d)} from ${moment(next.at)}`),
    tile("vfa", "Acids (VFA)", number(vfa?.value, 1), "mmol/L",
      limit != null && `Limit ${+limit.toPrecision(3)}`,
      vfa?.high != null && `Band ${number(vfa.low, 1)} to ${number(vfa.high, 1)}`),
    tile("feed", estimate.mode === "advisory" ? "Advised feed" : "Feed setpoint",
      ...(volume ? [number(dilution * volume, 1), "m³/d"] : [number(dilution, 3), "/d"]),
      measured.feed_m3_d != null && `Measured ${number(measured.feed_m3_d, 1)} m³/d`,
      volume && `Dilution ${number(dilution, 3)} /d`),
    tile("ph", "pH", number(measured.ph, 2), "", ratio && `FOS/TAC ${number(ratio.value, 2)}`),
  ];
}

function sensors({ readings, estimate, sensor_names: names }) {
  if (!readings) return el("p", { class: "note" }, "No readings heard yet.");
  const name = (key) => (Object.hasOwn(names, key) ? names[key] : key);
  const all = Object.entries(readings.readings);
  const absent = all.filter(([, reading]) => reading.quality === "missing").map(([key]) => name(key));
  const rows = all.filter(([, reading]) => reading.quality !== "missing").map(([key, { value, quality }]) => {
    const [unit, digits] = SENSORS.get(key) ?? ["", 2];
    const shown = value == null ? "–" : `${number(value, digits)} ${unit}`;
    // A reading can pass every check of its own, and still disagree with all the others.
    const doubted = quality === "good" && estimate?.outcomes[key] === "rejected";
    const verdict = doubted ? badge("warning", "Not believed") : badge(...QUALITIES[quality]);
    return el("tr", {}, el("th", {}, name(key)), el("td", {}, shown), el("td", {}, verdict));
  });
  return [
    el("table", {}, el("tbody", {}, rows)),
    el("p", { class: "note" }, `Read ${moment(readings.time)}.`, absent.length > 0 && ` Not fitted or not available: ${absent.join(", ")}.`),
  ];
}

const event = ({ time, severity, text }) =>
  el("li", { class: severity }, el("time", { class: "note" }, moment(time)), el("span", {}, text));

export function unitView(id, refresh) {
  const query = { events: EVENTS, utc_offset_min: -new Date().getTimezoneOffset() };
  const state = el("div", { class: "state", id: "state" });
  const summary = el("section", { class: "card summary" }, "Loading…");
  const alarms = el("ul", { id: "alarms" });
  const figures = el("section", { class: "tiles ages" });
  const quality = el("div", { id: "sensors", class: "ages" });
  const log = el("ul", { id: "events" });
  const older = el("button", { hidden: true, click: () => ((query.events += 50), refresh()) }, "Show older");
  const charts = chartPanel(id);
  const commands = commandPanel(refresh);
  const root = el(
    "div",
    { class: "stack" },
    el("div", { class: "toolbar" }, el("div", { class: "title" }, el("a", { href: "#/" }, "‹ All digesters"), el("h1", {}, id)), state),
    summary,
    alarms,
    figures,
    commands.root,
    charts.root,
    el(
      "div",
      { class: "lower" },
      el("section", { class: "card" }, el("h2", {}, "Sensors"), quality),
      el("section", { class: "card" }, el("h2", {}, "Events"), log, older),
    ),
  );

  function show(unit) {
    const { row, estimate, status } = unit;
    document.title = `${id} · digesterd`;
    root.classList.toggle("old", row.link !== "online");
    summary.className = `card summary ${row.level}`;
    const ago = row.estimate_age_s == null ? "age unknown" : `${duration(row.estimate_age_s)} ago`;
    const age = status?.clock === "plant" ? "simulated time" : ago;
    update(
      state,
      estimate && el("span", { class: "note" }, `Estimate of ${moment(estimate.time)} (${age})`),
      row.link === "online" ? badge("ok", "Online") : badge(row.link),
      row.mode && badge("plain", MODE_MEANS[row.mode] ?? MODES[row.mode]),
    );
    update(summary, headline(unit));
    update(alarms, unit.alarms?.alarms.map(alarm));
    update(figures, tiles(unit));
    update(quality, sensors(unit));
    update(log, unit.events.length ? unit.events.map(event) : el("li", { class: "note" }, "Nothing yet."));
    older.hidden = unit.events.length < query.events;
    commands.show(unit);
    charts.show(unit);
  }

  return { root, load: () => ask(`units/${id}`, query), show, leave: charts.leave };
}
