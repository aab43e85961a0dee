// The two charts of a region. Lines differ in their dashes as well as in colour.
"use strict";

const HOUR_MS = 3_600_000;
const COLOURS = { main: "#f4f6f8", second: "#6cb8ff", limit: "#ff8f7a", grid: "#ffffff18" };
const BANDS = { saturation: "#f4f6f830", ratio: "#6cb8ff40" };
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
        legend: { align: "start", labels: { boxHeight: 0, filter: (item) => item.text } },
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

function drawDay(chart, messages, until, stepMs, local) {
  const from = until - DAY_MS;
  const over = (field) => path(messages, stepMs, (m) => ({ x: m.end, y: m[field] }));
  const every = chart.width < 520 ? 6 : 3;
  const quarters = Array.from({ length: 96 }, (_, n) => (Math.ceil((4 * from) / HOUR_MS) + n) * (HOUR_MS / 4));
  const isTick = (time) => local.time(time).endsWith(":00") && parseInt(local.time(time), 10) % every === 0;
  const datasets = [
    line("Saturation", COLOURS.main, over("saturation"), { borderWidth: 3 }),
    line("Ratio", COLOURS.second, over("ratio"), { borderDash: [6, 3] }),
    ...Object.entries(BANDS).flatMap(([field, colour]) => [
      line("", colour, over(`${field}_low`), { borderWidth: 0 }),
      line("", colour, over(`${field}_high`), { borderWidth: 0, fill: "-1", backgroundColor: colour }),
    ]),
    line("Tipping point", COLOURS.limit, [from, until].map((x) => ({ x, y: 1 })), { borderDash: [2, 4] }),
  ];
  const x = {
    min: from,
    max: until,
    afterBuildTicks: (axis) => (axis.ticks = quarters.filter(isTick).map((value) => ({ value }))),
    ticks: { callback: local.time, maxRotation: 0 },
  };
  draw(chart, datasets, x, { suggestedMax: 1.2 });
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
  draw(chart, datasets, x, y);
  return caption;
}
