// Keep the page in step with the feed.
"use strict";

const SHORTEST_FRAME_MS = 200;
const SPANS_HOURS = [3, 24];
const cards = new Map();
const byId = (id) => document.getElementById(id);
const feed = new Feed(renderSoon);
let chosenMinutes = Number(new URLSearchParams(location.search).get("window"));
let chosenHours = SPANS_HOURS[0];
let local = null;
let cardsMade = 0;
let due = null;

// Times are the city's, wherever the page is read.
function localTo(timeZone) {
  const format = (options) => new Intl.DateTimeFormat("en-GB", { timeZone, ...options }).format;
  const time = format({ timeStyle: "short" });
  const day = format({ dateStyle: "medium" });
  const moment = (ms, now) => (day(ms) === day(now) ? `at ${time(ms)}` : `on ${day(ms)} at ${time(ms)}`);
  return { timeZone, time: (ms) => time(ms), day, moment };
}

function renderSoon() {
  due ??= setTimeout(() => {
    due = null;
    render();
  }, SHORTEST_FRAME_MS);
}

function render() {
  const status = feed.status;
  byId("trouble").hidden = feed.live;
  byId("trouble").textContent = feed.trouble ?? "The worker does not answer. Trying again.";
  if (!status) return;
  if (local?.timeZone !== status.timezone) local = localTo(status.timezone);
  byId("simulated").hidden = !status.simulated;
  byId("clock").textContent = `${local.day(feed.now)}, ${local.time(feed.now)} ${status.timezone}`;

  const lengthOf = (region) =>
    status.window_minutes.includes(chosenMinutes) ? chosenMinutes : region.leading_window_minutes;
  renderChoices("lengths", status.window_minutes, "min", status.regions.map(lengthOf), (n) => (chosenMinutes = n));
  renderChoices("spans", SPANS_HOURS, "h", [chosenHours], (n) => (chosenHours = n));
  matchCards(status.regions.map(({ region }) => region));
  const words = status.regions.map((region) =>
    cards.get(region.region).show(region, lengthOf(region), chosenHours, feed, local),
  );
  feed.watch([...cards.keys()].filter((name) => cards.get(name).visible));
  orderTiles([...cards.values()].sort(worstFirst).map((card) => card.tile));
  document.title = `${[...new Set(words)].join(", ")} · mfdstream`;
}

// The cards stay in place, so that the one being read does not jump away.
function orderTiles(tiles) {
  const overview = byId("tiles");
  overview.hidden = tiles.length < 2;
  if (tiles.some((tile, at) => tile !== overview.children[at])) overview.replaceChildren(...tiles);
}

function renderChoices(id, choices, unit, shown, choose) {
  const bar = byId(id);
  if (bar.dataset.choices !== choices.join()) {
    bar.dataset.choices = choices.join();
    const buttons = choices.map((choice) => {
      const button = element("button", `${choice} ${unit}`);
      button.onclick = () => {
        choose(choice);
        render();
      };
      return button;
    });
    bar.replaceChildren(...buttons);
  }
  choices.forEach((choice, at) => (bar.children[at].ariaPressed = shown.includes(choice)));
}

function matchCards(names) {
  for (const [name, card] of cards) {
    if (!names.includes(name) && cards.delete(name)) card.remove();
  }
  for (const name of names.filter((name) => !cards.has(name))) {
    const card = new Card(`region-${++cardsMade}`, renderSoon);
    cards.set(name, card);
    byId("cards").append(card.root);
  }
}

byId("download").href = address("api/history.csv");
// Data also go stale while nothing comes.
setInterval(renderSoon, 1000);
feed.run();
