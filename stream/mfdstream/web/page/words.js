// Numbers and states in plain words. Names come from users, so they are only ever set as text.
"use strict";

const TERMS = JSON.parse(document.getElementById("terms").textContent);
const NEAR_USUAL = 0.05;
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
  if (feed.isStale(message.end)) {
    return ["stale", `${ended}, ${span(ageMs)} ${ageMs > 0 ? "ago" : "ahead of the clock"}.`];
  }
  if (trusted !== message.state) return [trusted, `The ratio alone says ${message.state}, but it cannot see gridlock.`];
  return [trusted, trusted !== "unknown" && message.saturation === null ? "By the ratio alone." : LOOKS[trusted][2]];
}

function expectation(message) {
  const minutes = message?.minutes_to_critical;
  if (minutes > 0) return `Tipping point expected in about ${minutes} min`;
  const ahead = message?.forecast?.[30];
  if (!ahead) return "";
  const basis = message.forecast_basis === "trend" ? ", by the trend alone" : "";
  return `In 30 min: ${figure(ahead.saturation)} (${figure(ahead.low)} to ${figure(ahead.high)})${basis}`;
}

function againstUsual(message) {
  if (message?.usual == null || message.saturation === null) return "";
  const { saturation, usual_low: low, usual_high: high } = message;
  const side = saturation > high + NEAR_USUAL ? "Above" : saturation < low - NEAR_USUAL ? "Below" : null;
  return `${side ? `${side} usual` : "As usual"} (${figure(low)} to ${figure(high)})`;
}
