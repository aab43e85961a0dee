// A region's card, and its tile in the overview.
"use strict";

const GAUGE_END = 1.5;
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
  #readout = null;
  #places = new Places(this.root);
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
    this.#set({ name: region.region, sign, word, why, expected: expectation(current), usual: againstUsual(current), limit: limitInShort(current) });
    this.#part("expected").classList.toggle("warning", current?.minutes_to_critical > 0);
    this.#showFigures(message, minutes, local, feed.now);
    put(this.#part("flags"), (message?.flags ?? []).map((flag) => element("li", TERMS.flags[flag] ?? flag)));
    const atFault = camerasAtFault(region, feed, local);
    this.#set({ cameras: camerasInShort(message, region, atFault.length, look === "stale") });
    if (this.visible) {
      put(this.#part("gates"), gateTable(current, feed.positions?.camera_labels));
      this.#places.show(region.region, atFault, feed);
      this.#drawCharts(messages, region, minutes, hours, feed, local);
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
    for (const [name, text] of Object.entries(texts)) put(this.#part(name), text);
  }

  #showTile(name, state, message) {
    const minutes = message?.minutes_to_critical;
    const parts = [element("span", name), element("strong", figure(message?.saturation)), element("b", state)];
    put(this.tile, [...parts, element("i", minutes > 0 ? `▲ in ${minutes} min` : [])]);
  }

  #showFigures(message, minutes, local, now) {
    const { saturation, ratio } = message ?? {};
    const details = message && [
      `${minutes} min, ending ${local.moment(message.end, now)}`,
      message.saturation_now !== null && `this minute ${figure(message.saturation_now)}`,
      vehicles(message),
      `delay ${figure(message.delay)}`,
      message.journey_delay !== null && `journey delay ${figure(message.journey_delay)}`,
      message.coverage !== null && `coverage ${Math.floor(100 * message.coverage)}%`,
      message.read_rate !== null && `read rate ${Math.round(100 * message.read_rate)}%`,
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

  #drawCharts(messages, { region, model }, minutes, hours, feed, local) {
    const stepMs = 1000 * feed.status.step_seconds;
    const last = messages.at(-1)?.end ?? feed.now;
    const until = chartEnd(messages, feed.now);
    const isOld = until === last && feed.isStale(last);
    const title = isOld ? `The ${hours} hours to ${local.day(last)}, ${local.time(last)}` : `The last ${hours} hours`;
    put(this.#part("day figcaption"), feed.failed(`day ${region}`) ? "The past cannot be loaded. Trying again." : title);
    this.#part("day").ariaBusy = !feed.hasDay(region);
    const drawn = [minutes, hours, last, messages.length, model?.version, Math.floor(until / 60_000), innerWidth];
    if (this.#drawn === (this.#drawn = drawn.join())) return;
    this.#charts ??= [...this.root.querySelectorAll("canvas")].map(newChart);
    this.#readout ??= new Readout(this.#charts[0], this.#part("readout"));
    this.#readout.show(drawDay(this.#charts[0], messages, until, hours, stepMs, local), feed.now, local);
    // The curve belongs to one model, and a window to the day on which it began.
    const day = local.day(last - 1);
    const today = messages.filter((m) => m.model_version === model?.version && local.day(m.end - 1) === day);
    const caption = drawCurve(this.#charts[1], model?.windows[minutes], today, stepMs);
    put(this.#part("curve figcaption"), messages.length ? caption : "");
  }
}
