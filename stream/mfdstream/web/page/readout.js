// The time and the values at the point of the time chart that a mouse, a finger or the arrow keys choose.
"use strict";

const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageDown: -15, PageUp: 15, Home: -Infinity, End: Infinity };

function withRange(label, value, low, high) {
  return `${label} ${figure(value)}${low == null || high == null ? "" : ` (${figure(low)} to ${figure(high)})`}`;
}

class Readout {
  #chart;
  #output;
  // Each has a time, and a function that gives its lines.
  #points = [];
  #time = null;

  constructor(chart, output) {
    [this.#chart, this.#output] = [chart, output];
    const { canvas } = chart;
    canvas.onpointerdown = canvas.onpointermove = ({ offsetX }) => this.#pointAt(chart.scales.x.getValueForPixel(offsetX));
    // A finger hides what it points at, so its values stay when it lifts.
    canvas.onpointerleave = ({ pointerType }) => pointerType === "mouse" && this.#pointAt(null);
    canvas.onblur = canvas.onpointercancel = () => this.#pointAt(null);
    canvas.onkeydown = (event) => {
      if (!(event.key in KEY_STEPS) || !this.#points.length) return;
      event.preventDefault();
      const at = this.#points.indexOf(this.#nearest(this.#time ?? this.#points.at(-1).time)) + KEY_STEPS[event.key];
      this.#pointAt(this.#points[Math.max(0, Math.min(at, this.#points.length - 1))].time);
    };
  }

  show(messages, now, local) {
    const when = (time) => (local.day(time) === local.day(now) ? "" : `${local.day(time)}, `) + local.time(time);
    const past = messages.map((m) => ({
      time: m.end,
      lines: () => [
        `${when(m.end)} · ${LOOKS[m.state][1]}`,
        withRange("Saturation", m.saturation, m.saturation_low, m.saturation_high),
        withRange("Ratio", m.ratio, m.ratio_low, m.ratio_high),
        m.usual !== null && withRange("Usual", m.usual, m.usual_low, m.usual_high),
      ],
    }));
    const ahead = Object.entries(messages.at(-1)?.forecast ?? {}).map(([minutes, { saturation, low, high }]) => {
      const time = messages.at(-1).end + 60_000 * minutes;
      return { time, lines: () => [when(time), withRange("Forecast", saturation, low, high)] };
    });
    this.#points = [...past, ...ahead];
    this.#pointAt(this.#time);
  }

  #nearest(time) {
    return this.#points.reduce((best, point) => (Math.abs(point.time - time) <= Math.abs(best.time - time) ? point : best));
  }

  #pointAt(time) {
    this.#time = time;
    this.#output.hidden = time === null || !this.#points.length;
    if (this.#output.hidden) return;
    const point = this.#nearest(time);
    const { scales, chartArea, width, height } = this.#chart;
    const x = scales.x.getPixelForValue(point.time);
    for (const [name, pixels] of Object.entries({ x, top: chartArea.top, bottom: height - chartArea.bottom })) {
      this.#output.style.setProperty(`--${name}`, `${pixels}px`);
    }
    this.#output.classList.toggle("late", x > width / 2);
    put(this.#output, element("p", point.lines().filter(Boolean).join("\n")));
  }
}
