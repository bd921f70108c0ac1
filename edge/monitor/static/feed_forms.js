// The forms that change the feed: target, schedule and mode.

import { el } from "./dom.js";
import { amount, amountInput, BadInput, hint, instant, labelled, options, timeInput } from "./form_fields.js";
import { number } from "./format.js";
import { shownIn, unitChooser } from "./quantities.js";

const UNLIKELY_RISE = 2.5;

function farFrom(asked, present, unit, what) {
  if (!(present > 0 && asked > UNLIKELY_RISE * present)) return null;
  return { text: `${asked} ${unit} is ${+(asked / present).toPrecision(2)} times ${what}. Check the number and its unit.` };
}

function methane(input, name) {
  const value = input.value.trim().toLowerCase() === "max" ? "max" : amount(input, name);
  if (value === undefined) throw new BadInput(`${name}: type the methane in Nm³/d.`);
  return value;
}

function target({ row, status }) {
  const perKw = status?.engine?.methane_nm3_d_per_kw;
  const input = amountInput(row.target_nm3_d && +(row.target_nm3_d / (perKw ?? 1)).toPrecision(4));
  const most = el("input", { type: "checkbox", change: () => (input.disabled = most.checked) });
  const cap = status?.limits?.target_max_nm3_d;
  const help = `It holds until the schedule's next entry.${cap ? ` This unit takes at most ${number(cap)} Nm³/d.` : ""}`;
  return {
    fields: [
      labelled(perKw ? `The engine's power, kW (0 to ${status.engine.power_kw})` : "Methane, Nm³/d", input),
      el("label", { class: "choice" }, most, "As much as is safe"),
      hint(help),
    ],
    read() {
      if (most.checked || !perKw) return { methane_nm3_d: most.checked ? "max" : methane(input, "Methane") };
      if (!input.value.trim()) throw new BadInput("Power: type it in kW.");
      return { power_kw: amount(input, "Power") };
    },
    query: ({ methane_nm3_d: asked, power_kw: power }) =>
      farFrom(power ?? asked, row.methane_nm3_d / (perKw ?? 1), perKw ? "kW" : "Nm³/d", "what the digester makes now"),
  };
}

const TOLD_ENTRIES = 1000;

function schedule({ status }) {
  const list = el("div", { class: "stack" });
  function add(entry = {}) {
    const value = el("input", { autocomplete: "off", value: entry.methane_nm3_d });
    const remove = el("button", { type: "button", "aria-label": "Remove this entry", click: () => row.remove() }, "✕");
    const row = el("div", { class: "entry" }, labelled("From", timeInput(entry.at)), labelled("Nm³/d", value), remove);
    list.append(row);
  }
  (status?.schedule?.length ? status.schedule : [{}]).forEach((entry) => add(entry));
  const help = [
    status?.schedule ? "This replaces the whole schedule." : "This replaces a schedule that the unit has not told.",
    ...(status?.schedule?.length >= TOLD_ENTRIES ? [`The unit tells only its next ${TOLD_ENTRIES} entries: any later ones would be lost.`] : []),
    'The present target holds until the first entry. "max" asks for as much as is safe.',
  ].join(" ");
  return {
    fields: [list, el("button", { type: "button", click: () => add() }, "Add an entry"), hint(help)],
    read: () => ({
      schedule: [...list.children].map((row, index) => {
        const [time, value] = row.querySelectorAll("input");
        const name = `Entry ${index + 1}`;
        const at = instant(time, name);
        if (!at) throw new BadInput(`${name}: give its day and time, or remove it.`);
        return { at, methane_nm3_d: methane(value, name) };
      }),
    }),
  };
}

const MEANINGS = new Map([
  ["advisory", "Advisory: only advise; the PLC sets the feed"],
  ["auto", "Auto: set the feed to follow the target"],
  ["manual", "Manual: hold a fixed feed"],
]);

function mode({ row, status, estimate, full_commands: inOwnUnit }) {
  const feed = amountInput();
  const label = el("span", {});
  const pair = el("div", { class: "pair feed" }, labelled(label, feed), unitChooser("feed", status, arrange, "Unit of the feed"));
  const byHand = el("div", {}, pair, hint("Leave it empty to hold the present feed."));
  const [choices, chosen] = options("mode", MEANINGS, status?.requested_mode ?? row.mode, arrange);
  function arrange() {
    const { name, round } = shownIn("feed", status);
    const range = status?.limits ? ` (${round(status.limits.dilution_min_per_d)} to ${round(status.limits.dilution_max_per_d)})` : "";
    label.textContent = `Feed, ${name}${range}`;
    byHand.hidden = chosen() !== "manual";
  }
  arrange();
  const typed = () => (chosen() === "manual" ? amount(feed, "Feed") : undefined);
  return {
    fields: [choices, byHand],
    read() {
      if (!chosen()) throw new BadInput("Choose a mode.");
      const { factor, field } = shownIn("feed", status);
      if (inOwnUnit) return { mode: chosen(), [field]: typed() };
      // Rounded, so that a feed typed at its limit is not refused for the last bit of a quotient.
      return { mode: chosen(), dilution_per_d: typed() && +(typed() / factor).toPrecision(12) };
    },
    query() {
      const { factor, name } = shownIn("feed", status);
      return farFrom(typed(), factor * (estimate?.fed_per_d ?? estimate?.dilution_per_d), name, "the present feed");
    },
  };
}

export const TARGET_FORMS = [
  { title: "Change the target", path: "cmd/target", build: target },
  { title: "Change the schedule", path: "cmd/target", build: schedule },
];
export const MODE_FORM = { title: "Change the mode", path: "cmd/mode", build: mode };
