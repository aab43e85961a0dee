// The two charts of a region. Lines differ in their dashes as well as in colour.
"use strict";

const HOUR_MS = 3_600_000;
const COLOURS = { main: "#f4f6f8", second: "#6cb8ff", ahead: "#ffd75e", limit: "#ff6b81", grid: "#ffffff18" };
const THRESHOLDS = [
  ["Busy", "busy", "#e9c94c", [10, 6]],
  ["Critical", "critical", "#f5853a", [5, 4]],
  ["Tipping point", "oversaturated", COLOURS.limit, [2, 4]],
];
const BANDS = { saturation: "#f4f6f81c", ratio: "#6cb8ff30", usual: "#4fd1a570", ahead: "#ffd75e30" };
const TICK_PIXELS = 75;
const HEADROOM = 1.15;
const CURVE_POINTS = 60;
const PAST_THE_PEAK = 1.3;

Chart.defaults.color = "#b9c2cc";
Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;

function newChart(canvas) {
  const axis = () => ({ type: "linear", grid: { color: COLOURS.grid }, title: {}, ticks: {} });
  return new Chart(canvas, {
    type: "line",
    options: {
      animation: false,
      parsing: false,
      events: [],
      maintainAspectRatio: false,
      elements: { point: { radius: 0 }, line: { borderWidth: 2 } },
      scales: { x: axis(), y: { ...axis(), min: 0 } },
      plugins: {
        legend: { align: "start", labels: { boxHeight: 3, boxWidth: 18, padding: 8, filter: (item) => item.text } },
      },
    },
  });
}

function draw(chart, datasets, x, y) {
  Chart.defaults.font.size = 0.8 * parseFloat(getComputedStyle(document.body).fontSize);
  chart.data.datasets = datasets;
  Object.assign(chart.options.scales.x, x);
  Object.assign(chart.options.scales.y, y);
  chart.update();
}

function line(label, borderColor, data, more) {
  return { label, borderColor, data, ...more };
}

// A null, or a step with no message, is a gap in the line.
function path(messages, stepMs, point) {
  return messages.flatMap((message, at) => {
    const { x, y } = point(message);
    const jumped = at > 0 && message.end - messages[at - 1].end > stepMs;
    const gap = { x: x ?? 0, y: null };
    return x == null || y == null ? [gap] : jumped ? [gap, { x, y }] : [{ x, y }];
  });
}

function band(colour, low, high, label = "") {
  return [
    line("", colour, low, { borderWidth: 0 }),
    line(label, colour, high, { borderWidth: 0, fill: "-1", backgroundColor: colour }),
  ];
}

// From the newest saturation on, if the newest message has a forecast.
function forecastPath(message, part) {
  const told = Object.entries(message?.forecast ?? {});
  const points = told.map(([minutes, ahead]) => ({ x: message.end + 60_000 * minutes, y: ahead[part] }));
  return points.length ? [{ x: message.end, y: message.saturation }, ...points] : [];
}

// Return the messages that are drawn.
function drawDay(chart, all, until, hours, stepMs, local) {
  // A worker that has only just begun does not get a chart that is mostly empty.
  const from = Math.max(until - hours * HOUR_MS, Math.min(all[0]?.end ?? until, until - HOUR_MS));
  const messages = all.filter((message) => message.end >= from);
  const over = (field) => path(messages, stepMs, (m) => ({ x: m.end, y: m[field] }));
  const ahead = (part) => forecastPath(messages.at(-1), part);
  const end = Math.max(until, ahead("saturation").at(-1)?.x ?? 0);
  const hasUsual = messages.some((message) => message.usual !== null);
  const datasets = [
    line("Saturation", COLOURS.main, over("saturation"), { borderWidth: 3 }),
    line(end > until ? "Forecast" : "", COLOURS.ahead, ahead("saturation"), { borderWidth: 3, borderDash: [3, 3] }),
    line("Ratio", COLOURS.second, over("ratio"), { borderDash: [6, 3] }),
    ...band(BANDS.usual, over("usual_low"), over("usual_high"), hasUsual ? "Usual range" : ""),
    ...band(BANDS.ahead, ahead("low"), ahead("high")),
    ...["saturation", "ratio"].flatMap((field) => band(BANDS[field], over(`${field}_low`), over(`${field}_high`))),
    ...THRESHOLDS.map(([label, state, colour, borderDash]) =>
      line(label, colour, [from, end].map((x) => ({ x, y: TERMS.from[state] })), { borderDash, borderWidth: 1.5 }),
    ),
  ];
  const ticks = timeTicks(from, end, chart.width / TICK_PIXELS, local);
  const x = {
    min: from,
    max: end,
    afterBuildTicks: (axis) => (axis.ticks = ticks.map((value) => ({ value }))),
    ticks: { callback: local.time, maxRotation: 0 },
  };
  // The upper ends of the intervals may be cut off, so that they do not flatten the lines.
  const highest = Math.max(1, ...[over("saturation"), over("ratio"), ahead("saturation")].flat().map(({ y }) => y));
  draw(chart, datasets, x, { max: Math.ceil(2 * HEADROOM * highest) / 2, ticks: { stepSize: 0.5 } });
  return messages;
}

// An outage shows as empty space on the right. A day from long ago is shown whole.
function chartEnd(messages, now) {
  const last = messages.at(-1)?.end ?? now;
  return Math.abs(now - last) < DAY_MS / 2 ? Math.max(now, last) : last;
}

// Round times on the city's clock, which may be a quarter of an hour off UTC's.
function timeTicks(from, end, most, local) {
  const quarter = HOUR_MS / 4;
  const every = [30, 60, 120, 180].find((minutes) => (end - from) / 60_000 / minutes <= most) ?? 360;
  const times = Array.from({ length: (end - from) / quarter + 1 }, (_, n) => (Math.ceil(from / quarter) + n) * quarter);
  return times.filter((time) => {
    const [hour, minute] = local.time(time).split(":").map(Number);
    return time <= end && (60 * hour + minute) % every === 0;
  });
}

// Flow is observed, so a jam shows as a path far to the right. G is not, so the path lies on it.
function diagramOf(curve) {
  const cubic = ([a, b, c]) => (x) => ((a * x + b) * x + c) * x;
  if (curve.load?.shape) {
    return {
      caption: "Today against the fitted curve",
      axes: ["Saturation", "Flow in the window"],
      height: cubic(curve.load.shape),
      corners: curve.load.points,
      peak: 1,
      point: (m) => ({ x: m.saturation, y: m.flow }),
    };
  }
  const height = cubic([curve.a, curve.b, curve.c]);
  return {
    caption: "Today on the fitted curve. In gridlock it slides back left",
    axes: ["Volume", "G(V), vehicles an hour"],
    height,
    peak: curve.critical_volume,
    point: (m) => ({ x: m.ratio === null ? null : m.volume_adjusted, y: height(m.volume_adjusted) }),
  };
}

// Return the caption.
function drawCurve(chart, curve, today, stepMs) {
  const reach = curve && (curve.load?.shape || curve.critical_volume || curve.highest_volume);
  chart.canvas.parentNode.hidden = !reach;
  if (!reach) return "There is no fitted curve to show";
  const { caption, axes, height, corners, peak, point } = diagramOf(curve);
  const end = peak ? PAST_THE_PEAK * peak : curve.highest_volume;
  const along = Array.from({ length: CURVE_POINTS + 1 }, (_, n) => (end * n) / CURVE_POINTS);
  const fitted = corners?.map(([x, y]) => ({ x, y })) ?? along.map((x) => ({ x, y: height(x) }));
  const top = Math.max(...fitted.map(({ y }) => y));
  const travelled = path(today, stepMs, point);
  const datasets = [
    line("", "#000", travelled.slice(-1), { pointRadius: 9, backgroundColor: COLOURS.main, clip: false }),
    line("Today, to the dot", COLOURS.main, travelled),
    line("Fitted", COLOURS.second, fitted, { borderDash: [6, 3], borderWidth: 3 }),
    line("", COLOURS.limit, peak ? [0, top].map((y) => ({ x: peak, y })) : [], { borderDash: [2, 4] }),
  ];
  const [x, y] = axes.map((text) => ({ min: 0, title: { display: true, text }, ticks: { maxTicksLimit: 6 } }));
  // Chart.js takes a line's last point for its rightmost, and a jam's path turns back.
  x.suggestedMax = Math.max(...travelled.map((point) => point.x));
  draw(chart, datasets, x, y);
  return caption;
}
