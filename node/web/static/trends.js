// Four trends on one time axis: the node's history, and the live values after its last row.

const DARK = { color: "#1c1c1c", width: 1.6 };
const GUIDE = { color: "#777", width: 1, dash: "dash" };
const UNCERTAIN = { color: "#9b1a9b", width: 2, dash: "dot" };
const PANELS = ["X, and X<sub>s</sub> (dashed)", "SOC, %", "Current and its limits, A", "Flow and its limits, L/min"];
const LIVE_SPACING_S = 1;

export class Trends {
  constructor(chart) {
    this.chart = chart;
    this.clear();
  }

  clear() {
    this.history = { columns: [], rows: [], spacing_s: 1 };
    this.live = [];
    Plotly.purge(this.chart);
  }

  setHistory(history) {
    this.history = history;
    const end = history.rows.at(-1)?.[0] ?? 0;
    this.live = this.live.filter((point) => point.time > end);
  }

  draw(unit, now, span) {
    const values = Object.entries(unit.values).map(([name, [value]]) => [name, value]);
    this.live = this.live.filter((point) => point.time > now - span);
    if (now - (this.live.at(-1)?.time ?? 0) >= span / 1200) {
      const uncertain = unit.values.StateOfCharge[1].startsWith("Uncertain");
      this.live.push({ time: now, uncertain, ...Object.fromEntries(values) });
    }

    const points = this.points();
    const x = points.map((point) => new Date(1000 * point.time));
    const line = (panel, name, style, pick) => (
      { x, y: points.map((point) => pick(point) ?? null), name, yaxis: `y${panel}`, mode: "lines", line: style }
    );
    const [least, most] = unit.ranges.ManualFlow;
    const times = (factor, value) => (value == null ? null : factor * value);
    const sure = (name) => (p) => (p.uncertain ? null : p[name]);
    const unsure = (name) => (p) => (p.uncertain ? p[name] : null);
    const traces = [
      line(1, "X", DARK, sure("Conversion")),
      line(1, "Setpoint", GUIDE, (p) => p.ActiveSetpoint),
      line(2, "SOC", DARK, sure("StateOfCharge")),
      line(3, "Current", DARK, (p) => p.Current),
      line(3, "Charge limit", GUIDE, (p) => p.ChargeCurrentLimit),
      line(3, "Discharge limit", GUIDE, (p) => times(-1, p.DischargeCurrentLimit)),
      line(4, "Flow", DARK, sure("Flow")),
      line(4, "Least", GUIDE, (p) => times(least, p.PumpGain)),
      line(4, "Most", GUIDE, (p) => times(most, p.PumpGain)),
      line(1, "X ?", UNCERTAIN, unsure("Conversion")),
      line(2, "SOC ?", UNCERTAIN, unsure("StateOfCharge")),
      line(4, "Flow ?", UNCERTAIN, unsure("Flow")),
    ];
    const ranges = [null, [0, 100], unit.ranges.Current.map((amps) => 1.1 * amps), [0, 1.1 * most]];
    Plotly.react(this.chart, traces, layout(ranges, now, span), { displayModeBar: false, responsive: true });
  }

  // Where rows are missing the line breaks, so that an outage is never drawn over.
  points() {
    const { columns, rows, spacing_s } = this.history;
    const stored = rows.map((row) => Object.fromEntries(row.map((value, i) => [columns[i], value])));
    const longest = 3 * Math.max(spacing_s, LIVE_SPACING_S);
    return [...stored, ...this.live].flatMap((point, i, all) =>
      i && point.time - all[i - 1].time > longest ? [{ time: point.time }, point] : [point]);
  }
}

function layout(ranges, now, span) {
  const axis = { gridcolor: "#d6d6d6", zerolinecolor: "#bbb", fixedrange: true };
  const axes = PANELS.map((_, i) => [
    `yaxis${i ? i + 1 : ""}`,
    { ...axis, domain: [0.76 - 0.2533 * i, 0.97 - 0.2533 * i], hoverformat: ".3f", ...(ranges[i] ? { range: ranges[i] } : { rangemode: "tozero" }) },
  ]);
  return {
    ...Object.fromEntries(axes),
    xaxis: { ...axis, type: "date", anchor: "y4", range: [now - span, now].map((time) => new Date(1000 * time)) },
    annotations: PANELS.map((text, i) => (
      { text, xref: "paper", yref: "paper", x: 0, y: 0.97 - 0.2533 * i, xanchor: "left", yanchor: "bottom", showarrow: false }
    )),
    margin: { l: 40, r: 12, t: 4, b: 40 },
    font: { color: "#444", family: "system-ui, sans-serif" },
    paper_bgcolor: "#e9e9e9", plot_bgcolor: "#f3f3f3", showlegend: false, hovermode: "x unified",
  };
}
