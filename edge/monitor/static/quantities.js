// The units that a reader can choose. Each `factor` says how many of it make one of the unit in the messages.

import { el } from "./dom.js";
import { number } from "./format.js";
import { recall, remember } from "./preferences.js";

const ACETIC_ACID_G_MOL = 60.05;
const CACO3_G_EQ = 50.04;

export const LABELS = { vfa: "VFA", alkalinity: "Total alkalinity", cod: "Soluble COD", feed: "feed" };
const LAB_UNITS = {
  vfa: [
    { name: "mmol/L", factor: 1, digits: 1 },
    { name: "mg/L", long: "mg/L as acetic acid", factor: ACETIC_ACID_G_MOL, digits: 0, field: "vfa_mg_l" },
  ],
  alkalinity: [
    { name: "mmol/L", factor: 1, digits: 0 },
    { name: "mg/L", long: "mg/L as CaCO₃", factor: CACO3_G_EQ, digits: 0, field: "alkalinity_mg_l" },
  ],
  cod: [
    { name: "g/L", factor: 1, digits: 2 },
    { name: "mg/L", factor: 1000, digits: 0 },
  ],
};

export function unitsOf(quantity, status) {
  if (quantity !== "feed") return LAB_UNITS[quantity];
  const { volume_m3: volume, feed_density_t_m3: density } = status ?? {};
  if (!(volume > 0)) return [{ name: "1/d", factor: 1, digits: 3, field: "dilution_per_d" }];
  const digits = volume < 10 ? 3 : 1;
  const byWeight = density > 0 ? [{ name: "t/d", factor: volume * density, digits, field: "feed_t_d" }] : [];
  const units = [{ name: "m³/d", factor: volume, digits, field: "feed_m3_d" }, ...byWeight];
  return status.streams?.some(({ unit }) => unit === "t") ? units.reverse() : units;
}

// The unit in which a stream's operator thinks. Its amounts are in m³ in the messages.
export function streamUnit(stream, { feed_density_t_m3: density }) {
  const weighed = stream?.unit === "t" && density > 0;
  return weighed ? { name: "t", factor: density, field: "amount_t" } : { name: "m³", factor: 1, field: "amount_m3" };
}

export const choose = (quantity, name) => remember(`unit.${quantity}`, name);

export function shownIn(quantity, status) {
  const units = unitsOf(quantity, status);
  const unit = units.find(({ name }) => name === recall(`unit.${quantity}`)) ?? units[0];
  return {
    ...unit,
    number: (value) => number(value == null ? null : value * unit.factor, unit.digits),
    round: (value) => +(value * unit.factor).toPrecision(3),
  };
}

// Nothing where there is no choice.
export function unitChooser(quantity, status, changed, label = `Show ${LABELS[quantity]} in`) {
  const units = unitsOf(quantity, status);
  const { name: shown } = shownIn(quantity, status);
  const inForm = !label.startsWith("Show");
  const text = ({ name, long }) => (inForm ? (long ?? name) : `${LABELS[quantity].replace("feed", "Feed")} in ${name}`);
  const option = (unit) => el("option", { value: unit.name, selected: unit.name === shown }, text(unit));
  const change = ({ target }) => (choose(quantity, target.value), changed?.());
  return units.length > 1 && el("select", { "aria-label": label, "data-key": `${quantity} ${shown}`, change }, units.map(option));
}
