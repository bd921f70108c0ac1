// The engine's timetable and the deliveries of feed: what is in force, and the forms that change it.

import { el } from "./dom.js";
import { amount, amountInput, BadInput, hint, instant, labelled, timeInput } from "./form_fields.js";
import { confirmation } from "./forms.js";
import { streamUnit } from "./quantities.js";
import { date, localTime, moment } from "./time.js";

const LISTED = 8;
const LONG_S = 7 * 86400;

function stretch({ from, until }) {
  const sameDay = localTime(from).slice(0, 10) === localTime(until).slice(0, 10);
  return `${moment(from)} to ${sameDay ? localTime(until).slice(11, 16) : moment(until)}`;
}

function period({ time }) {
  const [start, end] = [timeInput(time), timeInput()];
  function read() {
    const [from, until] = [instant(start, "From"), instant(end, "Until")];
    if (!from || !until) throw new BadInput("Give the day and time at which it begins, and at which it ends.");
    if (date(until) <= date(from)) throw new BadInput("It should end after it begins.");
    return { from, until };
  }
  return [[labelled("From", start), labelled("Until", end)], read];
}

function required(input, name) {
  const value = amount(input, name);
  if (value === undefined) throw new BadInput(`${name}: type a number.`);
  return value;
}

function longLasting({ from, until }) {
  const seconds = (date(until) - date(from)) / 1000;
  return seconds > LONG_S && { text: `This lasts ${Math.round(seconds / 86400)} days. Check the dates.` };
}

export const TIMETABLE_FORM = {
  title: "Change the engine's hours",
  path: "cmd/timetable",
  build(unit) {
    const [times, readTimes] = period(unit);
    const power = amountInput();
    const help = hint("This tells digesterd what to feed for. It does not start or stop the engine. Type 0 for a stop.");
    return {
      fields: [...times, labelled(`Power, kW (0 to ${unit.status.engine.power_kw})`, power), help],
      read: () => ({ entries: [{ ...readTimes(), kw: required(power, "Power") }] }),
      query: ({ entries: [entry] }) => longLasting(entry),
    };
  },
};

export const DELIVERY_FORM = {
  title: "Announce a delivery",
  path: "cmd/delivery",
  build(unit) {
    const { status } = unit;
    const [times, readTimes] = period(unit);
    const likeliest = status.streams.find((each) => !each.controlled);
    const select = el("select", { change: arrange }, status.streams.map((each) => el("option", { selected: each === likeliest }, each.name)));
    const [label, input] = [el("span", {}), amountInput()];
    const chosen = () => status.streams[select.selectedIndex];
    function arrange() {
      label.textContent = `Amount, ${streamUnit(chosen(), status).name}`;
    }
    arrange();
    return {
      fields: [labelled("Stream", select), labelled(label, input), ...times, hint("Feed that must go into the digester, evenly between these times.")],
      read: () => ({ stream: chosen().name, [streamUnit(chosen(), status).field]: required(input, "Amount"), ...readTimes() }),
      query: longLasting,
    };
  },
};

function list(entries, line) {
  const more = entries.length - LISTED;
  return el("ul", { class: "log" }, entries.slice(0, LISTED).map(line), more > 0 && el("li", { class: "note" }, `And ${more} more`));
}

function timetable({ status }, button) {
  const { engine, timetable: changes, timezone } = status;
  const ending = confirmation("End all changes", "cmd/timetable", "End them", { entries: [] }, `The ${engine.timetable.length ? "weekly timetable" : "target"} then holds again.`);
  return [
    el("h3", {}, `Engine, ${engine.power_kw} kW`),
    engine.timetable.length ? el("ul", {}, engine.timetable.map((line) => el("li", {}, line))) : el("p", {}, "It follows the target."),
    engine.timetable.length > 0 && hint(`Each week, in ${timezone ?? "UTC"} time.`),
    changes.length > 0 && list(changes, (each) => el("li", {}, el("b", {}, each.kw ? `${each.kw} kW` : "Stopped"), `, ${stretch(each)}`)),
    changes.length > 0 && el("div", { class: "choices small" }, button(ending)),
  ];
}

function deliveries({ status }, button) {
  function line(each) {
    const { stream, from, until } = each;
    const shown = streamUnit(status.streams.find(({ name }) => name === stream), status);
    const what = `${+(each.amount_m3 * shown.factor).toPrecision(4)} ${shown.name} of ${stream}`;
    const withdrawal = confirmation("Take a delivery back", "cmd/delivery", "Take it back", { stream, from, until, amount_m3: 0 }, `${what}, ${stretch(each)}`);
    return el("li", { class: "small", "data-key": JSON.stringify(each) }, el("b", {}, what), `, ${stretch(each)} `, button(withdrawal, "Take back"));
  }
  return [el("h3", {}, "Deliveries"), status.deliveries.length ? list(status.deliveries, line) : hint("None is announced.")];
}

export const takesTimetable = ({ status }) => !!(status?.timetable && status.engine);
export const takesDeliveries = ({ status }) => !!(status?.deliveries && status.streams?.length);
export const bookings = (unit, button) => [takesTimetable(unit) && timetable(unit, button), takesDeliveries(unit) && deliveries(unit, button)].flat();
