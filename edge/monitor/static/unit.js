import { alarmList } from "./alarms.js";
import { ask } from "./api.js";
import { bookings, DELIVERY_FORM, takesDeliveries, takesTimetable, TIMETABLE_FORM } from "./bookings.js";
import { chartPanel } from "./charts.js";
import { el, update } from "./dom.js";
import { MODE_FORM, TARGET_FORMS } from "./feed_forms.js";
import { feedingPlan } from "./feeding_plan.js";
import { hint } from "./form_fields.js";
import { badge, doubt, duration, FEEDERS, LEVELS, MODES, plural, tabMark } from "./format.js";
import { openForm, remindersButton } from "./forms.js";
import { labForm } from "./lab_form.js";
import { labPanel } from "./lab_panel.js";
import { alarmHistory, NOTE_FORM, timeLine } from "./logs.js";
import { sensorTable } from "./sensors.js";
import { retargeted, tiles } from "./tiles.js";
import { moment, zoneName } from "./time.js";

const MODE_MEANS = { fallback: "Fallback: the feed may not rise", protect: "Protect: the feed is cut" };

function feeding({ row }) {
  // What a mode does to the feed is true only while digesterd sets it.
  const mode = (row.feeding === "digesterd" && MODE_MEANS[row.mode]) || MODES[row.mode];
  const alone = row.feeding === "plc" && row.mode !== "advisory";
  return el("p", { id: "feeding" }, el("b", {}, FEEDERS[row.feeding], alone && " alone"), mode && !row.silent && el("span", { class: "note" }, ` · ${mode}`));
}

function headline(unit) {
  const { row, sentence, status, estimate, unreadable, missing } = unit;
  const inCharge = row.feeding === "digesterd" || (row.feeding === "plc" && row.mode === "advisory");
  const overtaken = estimate && (row.mode !== estimate.mode || (row.mode === "auto" && retargeted(unit)));
  const blind = row.blind && "There are no current readings, so the figures below are old, or the model's guess.";
  // The controller's sentence leads only while it describes what is happening.
  const lead = doubt(row) || (!inCharge && row.feeding_reason) || blind || (overtaken && "The mode or the target has just changed. The next control step will show the effect.");
  const before = sentence && (row.doubt ? "Last report: " : overtaken ? "Before it: " : "The controller says: ");
  const statuses = row.doubt || row.blind ? [] : (estimate?.statuses ?? []).map(({ message }) => message).filter((text) => !sentence.includes(text));
  const notes = [
    row.doubt && !inCharge && row.feeding_reason,
    !row.doubt && lead !== blind && blind,
    ...statuses,
    estimate?.time_doubtful && "The box's clock is in doubt, and so are the times on this page.",
    row.link === "online" && status?.backlog > 10 && `Catching up: ${status.backlog} messages wait on the box.`,
    missing.stuck && `The box does not answer requests for ${plural(missing.steps, "missed step")}. Check the broker's rules for cmd/resend and resent.`,
    ...Object.entries(unreadable).map(([kind, why]) => `Its last ${kind} message could not be read: ${why}.`),
  ];
  return [
    feeding(unit),
    lead && el("p", { class: "sentence", id: "doubt" }, lead),
    !row.blind && el("p", { class: lead ? "note" : "sentence", id: "sentence" }, lead && before, sentence ?? "Waiting for the unit's first estimate."),
    notes.filter(Boolean).map(hint),
  ].flat();
}

function estimateAge({ row, estimate, status }) {
  const ago = row.estimate_age_s == null ? "age unknown" : `${duration(row.estimate_age_s)} ago`;
  return estimate && `Estimate of ${moment(estimate.time)} (${status?.clock === "plant" ? "simulated time" : ago})`;
}

function formsOf(unit) {
  const weekly = unit.status?.engine?.timetable.length > 0;
  const farm = [takesTimetable(unit) && TIMETABLE_FORM, takesDeliveries(unit) && DELIVERY_FORM];
  return [labForm(), ...(weekly ? [] : TARGET_FORMS), ...farm, MODE_FORM, NOTE_FORM].filter(Boolean);
}

export function unitView(id, refresh) {
  const counts = { events: 8, alarm_log: 8, labs: 4 };
  const state = el("div", { class: "state" });
  const age = el("span", { class: "note" });
  const summary = el("section", { class: "card summary" }, "Loading…");
  const alarms = el("ul", { id: "alarms" });
  const reminders = el("div", { id: "reminders" });
  const figures = el("section", { class: "tiles ages" });
  const commands = el("section", { class: "choices", id: "commands" });
  const charts = chartPanel(id, refresh);
  const [labs, sensors, plan, booked] = ["labs", "sensors", "plan", "bookings"].map((name) => el("div", { id: name, class: "stack" }));
  const [alarmLog, events] = ["alarm-log", "events"].map((name) => el("ul", { id: name, class: "log" }));
  const olderButton = (key) => el("button", { class: "older", hidden: true, click: () => ((counts[key] += 50), refresh()) }, "Show older");
  const older = Object.fromEntries(Object.keys(counts).map((key) => [key, olderButton(key)]));
  const card = (title, ...content) => el("section", { class: "card" }, el("h2", {}, title), content);
  const farm = el("div", { class: "farm", hidden: true }, card("Feeding plan", plan), card("Timetable and deliveries", booked));
  const root = el(
    "div",
    { class: "stack" },
    el("div", { class: "heading", id: "state" }, el("div", { class: "title" }, el("a", { href: "#/" }, "‹ All digesters"), el("h1", {}, id)), state, age),
    [summary, reminders, alarms, figures, commands, farm, charts.root],
    el(
      "div",
      { class: "lower section" },
      card("Lab results", labs, older.labs),
      card("Sensors", sensors),
      card("Alarm history", alarmLog, older.alarm_log),
      card("Events and notes", events, older.events),
    ),
  );
  let latest;

  function button(form, text = form.title, primary = false) {
    const click = () => openForm(form, latest, refresh);
    return !latest.read_only && el("button", { class: primary && "primary", "data-key": text, disabled: !form.local && !!latest.obstacle, click }, text);
  }

  function show(unit) {
    latest = unit;
    const { row } = unit;
    document.title = `${tabMark(row.level)}${LEVELS[row.level]} · ${id} · digesterd`;
    root.classList.toggle("old", row.link !== "online");
    summary.className = `card summary ${row.level}`;
    update(state, badge(row.level), row.link !== "online" && row.link !== row.level && badge(row.link));
    update(age, estimateAge(unit));
    update(summary, headline(unit));
    update(alarms, alarmList(unit, button));
    update(reminders, (row.silent || unit.obstacle || !unit.full_commands) && remindersButton(unit, unit, refresh));
    update(figures, tiles(unit));
    update(commands, formsOf(unit).map((form) => button(form)), unit.obstacle && el("span", { class: "note" }, unit.obstacle));
    farm.hidden = !unit.status?.streams?.some(({ controlled }) => controlled);
    // Whoever feeds by hand has come for the plan.
    const next = row.mode === "advisory" ? figures : charts.root;
    if (farm.nextSibling !== next) next.before(farm);
    if (!farm.hidden) update(plan, feedingPlan(unit, refresh)), update(booked, bookings(unit, button));
    update(labs, labPanel(unit, button));
    update(sensors, sensorTable(unit, button));
    update(alarmLog, alarmHistory(unit));
    update(events, timeLine(unit, counts.events, button));
    const found = { events: unit.events.length + unit.notes.length, alarm_log: unit.alarm_log.length, labs: unit.labs.length };
    for (const key in counts) older[key].hidden = found[key] < counts[key];
    charts.show(unit);
  }

  const load = () => ask(`units/${id}`, { ...counts, zone: zoneName(), utc_offset_min: -new Date().getTimezoneOffset() });
  return { root, load, show, leave: charts.leave };
}
