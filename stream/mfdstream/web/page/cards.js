// A region's card, and its tile in the overview.
"use strict";

const GAUGE_END = 1.5;
const MOST_CAMERAS_NAMED = 40;
const MOST_FAULTS_NAMED = 8;
// A region with no number may be jammed, so it goes before the calm ones.
const WORST_FIRST = ["oversaturated", "critical", "stale", "unknown", "busy", "free"];

function worstFirst(one, other) {
  return WORST_FIRST.indexOf(one.look) - WORST_FIRST.indexOf(other.look) || other.level - one.level;
}

class Card {
  root = document.getElementById("card").content.firstElementChild.cloneNode(true);
  tile = element("a", "");
  look = "unknown";
  level = 0;
  // Charts, maps and a day of messages are worth having only for a card on the screen.
  visible = false;
  #charts = null;
  #drawn = "";
  #roadsDrawn = [];
  #observer;

  constructor(id, onVisible) {
    this.root.id = id;
    this.tile.href = `#${id}`;
    this.#observer = new IntersectionObserver((changes) => {
      this.visible = changes.at(-1).isIntersecting;
      onVisible();
    }, { rootMargin: "50%" });
    this.#observer.observe(this.root);
  }

  show(region, minutes, hours, feed, local) {
    const messages = feed.messages(region.region, minutes);
    // The worker says which state can be trusted. The history may be a step ahead of that answer.
    const trusted = region.states[minutes];
    const message = trusted && messages.findLast((m) => m.window_end === trusted.window_end);
    const [look, why] = judge(message, trusted?.state, feed, local);
    const [sign, word] = LOOKS[look];
    const current = look === "stale" ? null : message;
    this.look = this.root.dataset.look = this.tile.dataset.look = look;
    this.level = current?.saturation ?? current?.ratio ?? 0;
    this.#showTile(region.region, `${sign} ${word}`, current);
    this.#set({ name: region.region, sign, word, why, expected: expectation(current), usual: againstUsual(current) });
    this.#part("expected").classList.toggle("warning", current?.minutes_to_critical > 0);
    this.#showFigures(message, minutes, local, feed.now);
    this.#showNotes(message, region.silent_cameras, look === "stale", local, feed.now);
    const faults = cameraItems(region.camera_faults ?? [], MOST_FAULTS_NAMED, (found) => found.description);
    this.#part("faults").replaceChildren(...faults);
    if (this.visible) {
      this.#showRoads(region, feed);
      this.#drawCharts(messages, region.model, minutes, hours, feed, local);
    }
    return word;
  }

  remove() {
    this.#observer.disconnect();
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

  #showTile(name, state, message) {
    const minutes = message?.minutes_to_critical;
    const parts = [element("span", name), element("strong", figure(message?.saturation)), element("b", state)];
    this.tile.title = name;
    this.tile.replaceChildren(...parts, element("i", minutes > 0 ? `▲ in ${minutes} min` : ""));
  }

  #showRoads(region, feed) {
    const found = feed.roads(region.region);
    // Old delays must not pass for the present ones. A simulated city's minutes pass too fast to tell.
    const isOld = found && !feed.status.simulated && feed.isStale(Date.parse(found.window_end));
    const roads = found && feed.live && !isOld ? found : null;
    const health = JSON.stringify([region.silent_cameras, region.camera_faults]);
    const drawn = [roads, feed.positions, health];
    if (drawn.every((part, at) => part === this.#roadsDrawn[at])) return;
    this.#roadsDrawn = drawn;
    this.#part("worst").replaceChildren(...worstRoads(roads));
    const hasMap = drawMap(this.#part("map").querySelector("svg"), feed.positions, region, roads);
    this.#part("map").hidden = !hasMap;
    this.root.classList.toggle("mapped", hasMap);
  }

  #showFigures(message, minutes, local, now) {
    const { saturation, ratio } = message ?? {};
    const details = message && [
      `${minutes} min, ending ${local.moment(message.end, now)}`,
      message.saturation_now != null && `this minute ${figure(message.saturation_now)}`,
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

  #drawCharts(messages, model, minutes, hours, feed, local) {
    const stepMs = 1000 * feed.status.step_seconds;
    const last = messages.at(-1)?.end ?? feed.now;
    // An outage shows as empty space on the right. A day from long ago is shown whole.
    const until = Math.abs(feed.now - last) < DAY_MS / 2 ? Math.max(feed.now, last) : last;
    const drawn = [minutes, hours, last, messages.length, model?.version, Math.floor(until / 60_000), innerWidth];
    if (this.#drawn === (this.#drawn = drawn.join())) return;
    this.#charts ??= [...this.root.querySelectorAll("canvas")].map(newChart);
    drawDay(this.#charts[0], messages, until, hours, stepMs, local);
    // The curve belongs to one model, and a window to the day on which it began.
    const day = local.day(last - 1);
    const today = messages.filter((m) => m.model_version === model?.version && local.day(m.end - 1) === day);
    const caption = drawCurve(this.#charts[1], model?.windows[minutes], today, stepMs);
    this.root.querySelector(".curve figcaption").textContent = messages.length ? caption : "";
    this.root.querySelector(".day figcaption").textContent =
      until === last && feed.isStale(last) ? `The ${hours} hours to ${day}, ${local.time(last)}` : `The last ${hours} hours`;
  }
}
