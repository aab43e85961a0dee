// A region's card and its tile. Names come from users, so they are only ever set as text.
"use strict";

const TERMS = JSON.parse(document.getElementById("terms").textContent);
const GAUGE_END = 1.5;
const MOST_CAMERAS_NAMED = 40;
const MOST_FAULTS_NAMED = 8;
const SOURCES = { feed: "the feed", journeys: "journeys", both: "the feed and journeys" };
const LOOKS = {
  free: ["●", "Free", "Well below the tipping point."],
  busy: ["◆", "Busy", "Filling up, but still flowing."],
  critical: ["▲", "Critical", "Close to the tipping point."],
  oversaturated: ["▲▲", "Oversaturated", "Past the tipping point: more traffic now means fewer trips end."],
  unknown: ["?", "Unknown", "There is no number that can be trusted."],
  stale: ["✕", "Stale", ""],
};

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function figure(value) {
  return value == null ? "–" : value.toFixed(2);
}

function interval(low, high) {
  return low == null || high == null ? "no interval" : `90%: ${figure(low)} to ${figure(high)}`;
}

// List the first of these cameras, each followed by what `about` gives for it.
function cameraItems(cameras, most, about) {
  const items = cameras.slice(0, most).map((found) => {
    const item = element("li", "");
    item.append(element("bdi", found.camera), " ", about(found));
    return item;
  });
  return cameras.length > most ? [...items, element("li", `and ${cameras.length - most} more`)] : items;
}

function span(ms) {
  const minutes = Math.round(Math.abs(ms) / 60_000);
  if (minutes < 120) return `${minutes} min`;
  return minutes < 2880 ? `${Math.round(minutes / 60)} hours` : `${Math.round(minutes / 1440)} days`;
}

// Return the look and its reason. Whatever is in doubt never gets a calm one.
function judge(message, trusted, feed, local) {
  if (!message) return ["unknown", "No window has closed yet."];
  const ageMs = feed.now - message.end;
  const ended = `The last window ended ${local.moment(message.end, feed.now)}`;
  if (!feed.live) return ["stale", `The connection is lost. ${ended}.`];
  if (Math.abs(ageMs) > 1000 * feed.status.stale_after_seconds) {
    return ["stale", `${ended}, ${span(ageMs)} ${ageMs > 0 ? "ago" : "ahead of the clock"}.`];
  }
  if (trusted !== message.state) return [trusted, `The ratio alone says ${message.state}, but it cannot see gridlock.`];
  return [trusted, trusted !== "unknown" && message.saturation === null ? "By the ratio alone." : LOOKS[trusted][2]];
}

class Card {
  root = document.getElementById("card").content.firstElementChild.cloneNode(true);
  tile = element("a", "");
  #charts = null;
  #drawn = "";

  constructor(id) {
    this.root.id = id;
    this.tile.href = `#${id}`;
  }

  show(region, minutes, feed, local) {
    const messages = feed.messages(region.region, minutes);
    // The worker says which state can be trusted. The history may be a step ahead of that answer.
    const trusted = region.states[minutes];
    const message = trusted && messages.findLast((m) => m.window_end === trusted.window_end);
    const [look, why] = judge(message, trusted?.state, feed, local);
    const [sign, word] = LOOKS[look];
    this.root.dataset.look = this.tile.dataset.look = look;
    this.tile.replaceChildren(element("span", region.region), element("b", `${sign} ${word}`));
    this.#set({ name: region.region, sign, word, why });
    this.#showFigures(message, minutes, local, feed.now);
    this.#showNotes(message, region.silent_cameras, look === "stale", local, feed.now);
    const faults = cameraItems(region.camera_faults ?? [], MOST_FAULTS_NAMED, (found) => found.description);
    this.#part("faults").replaceChildren(...faults);
    this.#drawCharts(messages, region.model, minutes, feed, local);
    return word;
  }

  remove() {
    this.#charts?.forEach((chart) => chart.destroy());
    this.root.remove();
    this.tile.remove();
  }

  #part(name) {
    return this.root.querySelector(`.${name}`);
  }

  #set(texts) {
    for (const [name, text] of Object.entries(texts)) {
      // A screen reader would announce the state again.
      if (this.#part(name).textContent !== text) this.#part(name).textContent = text;
    }
  }

  #showFigures(message, minutes, local, now) {
    const { saturation, ratio } = message ?? {};
    const details = message && [
      `${minutes} min, ending ${local.moment(message.end, now)}`,
      `${message.volume.toLocaleString("en")} vehicles`,
      `delay ${figure(message.delay)}`,
      message.journey_delay != null && `journey delay ${figure(message.journey_delay)}`,
      message.coverage !== null && `coverage ${Math.floor(100 * message.coverage)}%`,
      message.read_rate != null && `read rate ${Math.round(100 * message.read_rate)}%`,
      message.delay_source && `saturation from ${SOURCES[message.delay_source]}`,
    ];
    this.#set({
      saturation: figure(saturation),
      ratio: figure(ratio),
      "saturation-interval": interval(message?.saturation_low, message?.saturation_high),
      interval: interval(message?.ratio_low, message?.ratio_high),
      details: details?.filter(Boolean).join(" · ") ?? "",
    });
    this.#part("gauge").hidden = saturation == null;
    this.#part("level").style.width = `${100 * Math.min(saturation / GAUGE_END, 1)}%`;
  }

  #showNotes(message, silent, stale, local, now) {
    const flags = message?.flags.map((flag) => element("li", TERMS.flags[flag] ?? flag));
    this.#part("flags").replaceChildren(...(flags ?? []));
    const named = cameraItems(silent ?? [], MOST_CAMERAS_NAMED, ({ last_heard }) =>
      element("small", last_heard ? `last heard ${local.moment(Date.parse(last_heard), now)}` : "never heard"),
    );
    this.#part("silent").replaceChildren(...named);

    let cameras = "No camera is silent.";
    if (!message) cameras = "";
    else if (silent === null) cameras = "Silent cameras cannot be told without a model that was fitted on reads.";
    else if (message.flags.some((flag) => flag === "no_reads" || flag === "reads_stopped")) {
      cameras = "The whole feed has been silent.";
    } else if (silent.length) cameras = `Silent cameras: ${silent.length}`;
    else if (stale) cameras = "Which cameras are silent now is not known.";
    this.#set({ cameras });
  }

  #drawCharts(messages, model, minutes, feed, local) {
    const stepMs = 1000 * feed.status.step_seconds;
    const last = messages.at(-1)?.end ?? feed.now;
    // An outage shows as empty space on the right. A day from long ago is shown whole.
    const until = Math.abs(feed.now - last) < DAY_MS / 2 ? Math.max(feed.now, last) : last;
    const drawn = [minutes, last, messages.length, model?.version, Math.floor(until / 60_000), innerWidth];
    if (this.#drawn === (this.#drawn = drawn.join())) return;
    this.#charts ??= [...this.root.querySelectorAll("canvas")].map(newChart);
    drawDay(this.#charts[0], messages, until, stepMs, local);
    // The curve belongs to one model, and a window to the day on which it began.
    const day = local.day(last - 1);
    const today = messages.filter((m) => m.model_version === model?.version && local.day(m.end - 1) === day);
    const caption = drawCurve(this.#charts[1], model?.windows[minutes], today, stepMs);
    this.root.querySelector(".curve figcaption").textContent = messages.length ? caption : "";
    this.root.querySelector(".day figcaption").textContent =
      until === last && last < feed.now ? `The 24 hours to ${day}` : "The last 24 hours";
  }
}
