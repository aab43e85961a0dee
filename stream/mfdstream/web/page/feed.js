// What the page knows, and its line to the worker.
"use strict";

const DAY_MS = 86_400_000;
const POLL_MS = 1500;
const TIMEOUT_MS = 8000;
const HISTORY_TIMEOUT_MS = 60_000;

// The page's own token and choice of regions go with every request.
function address(path) {
  const url = new URL(path, location.origin + location.pathname);
  for (const [name, value] of new URLSearchParams(location.search)) {
    if (name === "token" || name === "region") url.searchParams.append(name, value);
  }
  return url;
}

class Feed {
  status = null;
  // Why the line is down, or null.
  trouble = "Connecting…";
  #series = new Map();
  #answered = null;
  #newestEnd = 0;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
  }

  // The worker's time, since a wall screen's own clock may be wrong.
  get now() {
    const now = Date.parse(this.status.now) + this.#silentMs;
    // A simulated city's time runs faster than it is polled.
    return this.status.simulated ? Math.max(now, this.#newestEnd) : now;
  }

  // Also false after the device has slept, until the worker answers again.
  get live() {
    return this.trouble === null && this.#silentMs < POLL_MS + TIMEOUT_MS;
  }

  messages(region, minutes) {
    return this.#series.get(`${minutes} ${region}`) ?? [];
  }

  // Not the event stream: a browser allows six connections to a host, and a wall has more screens.
  async run() {
    for (;;) {
      try {
        await this.#poll();
        this.trouble = null;
      } catch (error) {
        this.trouble = `${error.cause === "refused" ? error.message : "No connection to the worker"}. Trying again.`;
      }
      this.#onChange();
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }

  get #silentMs() {
    const [steady, wall] = this.#answered;
    return Math.max(performance.now() - steady, Date.now() - wall);
  }

  async #poll() {
    const status = await this.#get(address("api/status"), TIMEOUT_MS);
    const answered = [performance.now(), Date.now()];
    const ends = status.regions.flatMap(({ region, states }) =>
      status.window_minutes.map((minutes) => [this.messages(region, minutes).at(-1)?.window_end, states[minutes]?.window_end]),
    );
    // After a break, the worker may be another one, with another history.
    const afresh = this.trouble !== null;
    if (afresh || ends.some(([ours, theirs]) => theirs && (ours ?? "") < theirs)) {
      const url = address("api/history");
      const [from] = ends.map(([ours]) => ours).sort();
      if (from && !afresh) url.searchParams.set("from", from);
      const history = await this.#get(url, HISTORY_TIMEOUT_MS);
      if (afresh) [this.#series, this.#newestEnd] = [new Map(), 0];
      for (const message of history) this.#add(message);
    }
    [this.status, this.#answered] = [status, answered];
  }

  async #get(url, timeoutMs) {
    const response = await fetch(url, { signal: AbortSignal.timeout(timeoutMs) });
    const body = await response.json();
    if (!response.ok) throw new Error(`The worker says: ${body.error}`, { cause: "refused" });
    return body;
  }

  #add(message) {
    const messages = this.messages(message.region, message.window_minutes);
    message.end = Date.parse(message.window_end);
    if (messages.at(-1)?.end >= message.end) return;
    messages.push(message);
    this.#newestEnd = Math.max(this.#newestEnd, message.end);
    while (messages[0].end <= message.end - DAY_MS) messages.shift();
    this.#series.set(`${message.window_minutes} ${message.region}`, messages);
  }
}
