// What each chart shows. The library reads markup in labels, so no text from a unit is ever given to it.

import { shownIn } from "./quantities.js";
import { date, localTime } from "./time.js";

const BLUE = "#2f7fd1", GREEN = "#2d9a6b", RED = "#d6453d", AMBER = "#c97a12", GREY = "#808b96", PLUM = "#9b59b6";

const TRIP = { dash: "dash", shape: "hv", width: 1.4 };

const OUTLOOK_S = 2 * 86400;

// `quantity` names the choice of units that a chart follows. One with `outlook` always has room for two days ahead.
export const CHARTS = {
  holder: {
    title: "Gas holder, %",
    digits: 0,
    outlook: true,
    fixed: [0, 102],
    traces(plot, _, { status }) {
      const level = plot.band("holder_percent", "Level", BLUE).flat().filter(Boolean);
      const bounds = status?.holder && plot.levels(null, status.holder.low_percent, status.holder.high_percent);
      return level.length ? [level, plot.forecast(BLUE), bounds, plot.flare()] : [];
    },
  },
  engine: {
    title: "Engine, kW",
    digits: 0,
    outlook: true,
    fromZero: true,
    traces: (plot) => [plot.line("engine_kw", "Measured", GREY, { shape: "vh" }), plot.timetable(AMBER)],
  },
  methane: {
    title: "Methane, Nm³/d",
    digits: 0,
    traces: (plot) => [
      plot.band("methane_nm3_d", "Estimate", GREEN),
      plot.line("target_nm3_d", "Target", GREY, TRIP),
      plot.plan("methane_nm3_d", GREEN),
    ],
  },
  vfa: {
    title: "Acids (VFA)",
    quantity: "vfa",
    fromZero: true,
    traces: (plot, { factor }) => [
      plot.band("vfa_mmol_l", "Estimate", BLUE, factor),
      plot.line("vfa_limit_mmol_l", "Limit", RED, TRIP, factor, true),
      plot.plan("vfa_mmol_l", BLUE, factor),
      plot.labs("vfa_mmol_l", factor),
    ],
  },
  feed: {
    title: "Feed",
    quantity: "feed",
    fromZero: true,
    traces: (plot, { factor }, { status, row }) => [
      status?.volume_m3 && plot.line("feed_m3_d", "Measured", GREY, { width: 1.2 }, factor / status.volume_m3),
      plot.line("dilution_per_d", row.mode === "advisory" ? "Advice" : "Setpoint", AMBER, { shape: "hv" }, factor),
      plot.plan("dilution_per_d", AMBER, factor),
    ],
  },
  ph: {
    title: "pH",
    digits: 2,
    leastSpan: 0.3,
    traces: (plot) => plot.measured("ph", PLUM, "ph_min"),
  },
  share: {
    title: "Methane share, %",
    digits: 1,
    traces: (plot) => plot.measured("methane_percent", GREEN, "methane_percent_min"),
  },
  temperature: {
    title: "Temperature, °C",
    digits: 1,
    traces: (plot) => plot.measured("temperature_c", AMBER, "temperature_min_c", "temperature_max_c"),
  },
  alkalinity: {
    title: "Alkalinity",
    quantity: "alkalinity",
    traces: (plot, { factor }) => [plot.band("alkalinity_mmol_l", "Estimate", BLUE, factor), plot.labs("alkalinity_mmol_l", factor)],
  },
  health: {
    title: "Feed and microbes, % of the model",
    digits: 0,
    traces: (plot) => [plot.band("feed_strength", "Feed strength", AMBER, 100), plot.band("activity", "Activity", GREEN, 100)],
  },
};

function plotter({ series, labs }, { estimate, status }, plan, outlook, edges) {
  const times = series.time.map(localTime);
  const ahead = plan?.ahead_s.map((s) => date(estimate.time) / 1000 + Math.min(Math.abs(s), 1e8)).map(localTime) ?? [];

  const later = outlook?.ahead_s.map((s) => localTime(date(estimate.time) / 1000 + s));
  const levels = (name, ...values) =>
    values.map((y, i) => ({ name, showlegend: !!name && !i, x: edges, y: [y, y], mode: "lines", hoverinfo: "skip", line: { color: RED, ...TRIP } }));

  // Unbroken stretches, as lists of indexes: no line is drawn across steps that are not known.
  function stretches(...names) {
    const found = [[]];
    times.forEach((_, i) => {
      const known = names.every((name) => series[name][i] != null);
      if (!known || series.seq_gap[i]) found.push([]);
      if (known) found.at(-1).push(i);
    });
    return found.filter((stretch) => stretch.length);
  }

  function line(name, label, color, style = {}, scale = 1, extend = false) {
    const parts = stretches(name);
    if (!parts.length) return null;
    const indexes = parts.flatMap((part) => [null, ...part]).slice(1);
    const x = indexes.map((i) => times[i] ?? null);
    const y = indexes.map((i) => (i == null ? null : series[name][i] * scale));
    // A later target may be scheduled, so only a limit is carried on beside the plan.
    if (extend && ahead.length) x.push(ahead.at(-1)), y.push(y.at(-1));
    const mode = parts.every((part) => part.length < 3) ? "lines+markers" : "lines";
    return { name: label, x, y, mode, line: { color, width: 1.8, ...style }, marker: { size: 4 } };
  }

  function band(name, label, color, scale = 1) {
    const side = (part, end) => part.map((i) => [times[i], series[`${name}_${end}`][i] * scale]);
    const outline = stretches(`${name}_low`, `${name}_high`).flatMap((part) => [
      ...side(part, "high"),
      ...side([...part].reverse(), "low"),
      [null, null],
    ]);
    const shade = { fill: "toself", fillcolor: `${color}30`, mode: "none", hoverinfo: "skip", showlegend: false };
    return [
      outline.length && { name: "Band", x: outline.map(([x]) => x), y: outline.map(([, y]) => y), ...shade },
      line(name, label, color, {}, scale),
    ];
  }

  return {
    line,
    band,
    // A sensor's readings, with the levels at which the box protects the digester.
    measured(name, color, ...trips) {
      const readings = line(name, "Measured", color);
      const limits = status?.protect;
      const label = limits?.enabled ? "Feed is cut" : "Alarm";
      return readings ? [readings, limits && levels(label, ...trips.map((key) => limits[key]))] : [];
    },
    levels,
    forecast(color) {
      if (!outlook?.holder_percent.length) return [];
      const outline = { x: [...later, ...later.toReversed()], y: [...outlook.holder_high_percent, ...outlook.holder_low_percent.toReversed()] };
      const name = estimate.mode === "advisory" ? "If followed" : "Forecast";
      return [
        { ...outline, mode: "none", fill: "toself", fillcolor: `${color}1f`, hoverinfo: "skip", showlegend: false },
        { name, x: later, y: outlook.holder_percent, mode: "lines", line: { color, width: 1.8, dash: "dot" } },
      ];
    },
    // Each power is that of the time before its point.
    timetable: (color) => outlook?.engine_kw.length && { name: "Asked for", x: later, y: outlook.engine_kw, mode: "lines", line: { color, width: 1.8, shape: "vh" } },
    flare() {
      const x = times.filter((_, i) => series.flare_on[i] > 0);
      return x.length && { name: "Flare", x, y: x.map(() => 100), mode: "markers", hoverinfo: "skip", marker: { symbol: "triangle-up", size: 7, color: AMBER } };
    },
    plan(name, color, scale = 1) {
      const y = plan?.[name].map((value) => value * scale);
      // In any other mode the plan is not being followed.
      const label = estimate.mode === "auto" ? "Plan" : "If on auto";
      return y?.length && { name: label, x: ahead, y, mode: "lines", line: { color, width: 1.8, dash: "dot" } };
    },
    labs(name, scale) {
      const found = labs.filter((lab) => lab[name] != null && lab.outcome !== "withdrawn");
      const marker = { symbol: "diamond", size: 9, color: PLUM };
      const points = { x: found.map((lab) => localTime(lab.time)), y: found.map((lab) => lab[name] * scale) };
      return found.length && { name: "Lab", ...points, mode: "markers", marker, cliponaxis: false };
    },
  };
}

// Of a band only its newest end counts: it is huge at a start, and would flatten all else.
function range(traces, { fromZero, leastSpan }) {
  const newest = ({ x, y }) => {
    const last = x.filter(Boolean).sort().at(-1);
    return y.filter((_, i) => x[i] === last);
  };
  const values = traces.flatMap((trace) => (trace.fill ? newest(trace) : trace.y)).filter((y) => y != null);
  const [low, high] = [fromZero ? 0 : Math.min(...values), Math.max(...values)];
  const margin = Math.max(0.12 * (high - low), ((leastSpan ?? 0.25 * high) - (high - low)) / 2, 1e-3);
  return [Math.max(low - margin, 0), high + margin];
}

// `period` has the ends that the reader has chosen, if any.
export function figure(chart, history, unit, period, zoomable) {
  const { estimate, status, row } = unit;
  const now = date(estimate.time) / 1000;
  const { plan, outlook } = row.link === "online" && !row.blind && !(period.to < now) ? estimate : {};
  const marked = [...history.labs, ...history.notes].map((mark) => mark.time);
  const start = period.from ?? Math.min(history.series.time[0] ?? now, ...marked, now - 3600);
  // The plan gets at most a third of the width.
  const planned = now + Math.min(Math.max(plan?.ahead_s.at(-1) ?? 0, 0), (now - start) / 2);
  const end = period.to ?? Math.max(chart.outlook && outlook ? now + OUTLOOK_S : planned, ...marked);
  const edges = [start, end].map(localTime);
  const shown = chart.quantity ? shownIn(chart.quantity, status) : chart;
  const traces = chart.traces(plotter(history, unit, plan, outlook, edges), shown, unit).flat(2).filter(Boolean);
  const style = getComputedStyle(document.body);
  const [ink, grid, paper] = ["--quiet", "--line", "--card"].map((name) => style.getPropertyValue(name));
  const axis = { fixedrange: true, gridcolor: grid, zeroline: false };
  const tickformatstops = [{ dtickrange: [null, 86399999], value: "%H:%M<br>%a" }, { dtickrange: [86400000, null], value: "%a<br>%-d %b" }];
  const upright = (time, text, line, top) => ({
    ...{ type: "line", x0: localTime(time), x1: localTime(time), yref: "paper", y0: 0, y1: 1, line },
    label: { text, textposition: top ? "end" : "start", textangle: 0, xanchor: top ? "right" : "left", yanchor: top ? "top" : "bottom", padding: 0 },
  });
  const notes = history.notes.map((note, i) => upright(note.time, `${history.notes.length - i} `, { color: PLUM, width: 1, dash: "dot" }, true));
  const layout = {
    margin: { l: 44, r: 10, t: 26, b: 36 },
    font: { family: style.fontFamily, size: 12, color: ink },
    paper_bgcolor: paper,
    plot_bgcolor: paper,
    dragmode: zoomable && "zoom",
    hovermode: "x unified",
    showlegend: true,
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    xaxis: { ...axis, fixedrange: !zoomable, type: "date", range: [...edges], nticks: 6, tickangle: 0, tickformatstops, hoverformat: "%a %-d %b %H:%M" },
    yaxis: { ...axis, range: chart.fixed?.slice() ?? range(traces, chart), nticks: 6, ticksuffix: " ", hoverformat: `.${shown.digits}f` },
    shapes: [...notes, ...(plan ? [upright(now, " now", { color: GREY, width: 1 })] : [])],
  };
  return { title: chart.quantity ? `${chart.title}, ${shown.name}` : chart.title, traces, layout };
}
