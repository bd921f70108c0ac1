// The doses of the next day, as a table that a person can work through.

import { el } from "./dom.js";
import { hint } from "./form_fields.js";
import { number } from "./format.js";
import { recall, remember } from "./preferences.js";
import { streamUnit } from "./quantities.js";
import { date, localTime, moment } from "./time.js";

const ROW_HOURS = [1, 3, 6];
const rowHours = () => ROW_HOURS.find((hours) => `${hours}` === recall("plan.hours")) ?? 3;
const clock = (hour) => `${hour}`.padStart(2, "0");
const sum = (doses) => doses.reduce((total, dose) => total + dose.amount, 0);

// Those of steps that have ended are left out.
function dosesAhead({ estimate, status, time }) {
  const start = date(estimate.time) / 1000;
  return Object.entries(estimate.outlook.doses)
    .flatMap(([stream, { ahead_s: ahead, amount_m3: amounts }]) => ahead.map((s, i) => ({ stream, at: start + s, amount: amounts[i] })))
    .filter(({ at }) => at + (status.step_s ?? 0) > time)
    .sort((a, b) => a.at - b.at);
}

function grouped(doses, keyOf) {
  const groups = new Map();
  for (const dose of doses) groups.set(keyOf(dose), [...(groups.get(keyOf(dose)) ?? []), dose]);
  return [...groups];
}

function whoFeeds({ row, estimate }) {
  if (row.doubt || row.blind) return "This plan rests on old figures. Do not follow it without checking on site.";
  if (row.mode !== estimate.mode) return "The mode has just changed. The next control step will bring a new plan.";
  if (row.mode === "advisory") return "digesterd only advises. Give each amount in small doses, within its hours.";
  return row.feeding === "digesterd" ? "digesterd gives these amounts itself." : "These amounts may not reach the feeders. Check on site.";
}

export function feedingPlan(unit, refresh) {
  const { estimate, status, time } = unit;
  if (!estimate?.outlook) return hint(estimate ? "The last control step gave no plan." : "Waiting for the unit's first plan.");
  const streams = status.streams.filter((each) => each.controlled).map((each) => ({ ...each, shown: streamUnit(each, status) }));
  const doses = dosesAhead(unit);
  const hours = rowHours();
  // One number of decimals for a whole column, so that its figures line up.
  const most = ({ name, shown }) => shown.factor * sum(doses.filter(({ stream }) => stream === name));
  const digits = (stream) => (most(stream) >= 10 ? 1 : Math.min(Math.max(1 - Math.floor(Math.log10(most(stream) || 1)), 2), 6));
  const cells = (some) =>
    streams.map((each) => {
      const amount = sum(some.filter(({ stream }) => stream === each.name)) * each.shown.factor;
      return el("td", {}, amount ? `${number(amount, digits(each))}\u00a0${each.shown.name}` : "–");
    });
  const dayOf = (at) => localTime(at).slice(0, 10);
  const firstHour = (at) => hours * Math.floor(Number(localTime(at).slice(11, 13)) / hours);
  // A dose of the present step may have begun before this hour.
  const due = ({ at }) => Math.max(at, time);
  const days = grouped(doses, (dose) => dayOf(due(dose))).map(([day, ofDay]) => {
    const today = day === dayOf(time);
    const rows = grouped(ofDay, (dose) => firstHour(due(dose))).map(([hour, some]) => {
      const now = today && hour === firstHour(time);
      return el("tr", { class: now && "now" }, el("th", {}, `${now ? "Now" : `${clock(hour)}:00`} to ${clock(hour + hours)}:00`), cells(some));
    });
    const title = today ? "Rest of today, in all" : moment(ofDay[0].at).replace(/,? \d\d:\d\d$/, ", so far");
    return el("tbody", {}, el("tr", { class: "total" }, el("th", {}, title), cells(ofDay)), rows);
  });
  const head = streams.map(({ name, hours: open }) => el("td", {}, el("b", {}, name), open.length > 0 && hint(open.join("; "))));
  const choice = (each) => el("button", { "aria-pressed": `${each === hours}`, click: () => (remember("plan.hours", `${each}`), refresh()) }, `${each} h`);
  const others = status.streams.filter((each) => !each.controlled).map(({ name }) => name);
  const cost = estimate.outlook.cost_per_d;
  return [
    el("div", { class: "toolbar" }, el("p", { id: "plan-lead" }, whoFeeds(unit)), el("div", { class: "segments", role: "group", "aria-label": "Hours in a row" }, ROW_HOURS.map(choice))),
    doses.length
      ? el("div", { class: "wide ages" }, el("table", {}, el("thead", {}, el("tr", {}, el("th", {}), head)), days))
      : el("p", {}, unit.row.doubt ? "The plan has run out." : "No doses are planned."),
    hint(
      [
        `Planned ${moment(estimate.time)} for 24 hours, and anew at each control step from what has been fed.`,
        others.length > 0 && `Feed ${others.join(" and ")} as usual${status.deliveries?.some(({ stream }) => others.includes(stream)) ? ", or as announced" : ""}.`,
        cost !== 0 && `The planned feed costs ${number(cost, Math.abs(cost) < 10 ? 2 : 0)} a day.`,
      ].filter(Boolean).join(" "),
    ),
  ];
}
