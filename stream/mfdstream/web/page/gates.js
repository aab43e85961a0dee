// A region's gates, with the traffic that comes through them and the most to let in.
"use strict";

function perHour(flow) {
  return flow == null ? "–" : flow.toLocaleString("en");
}

function isOverLimit({ inflow, inflow_limit: limit }) {
  return limit != null && inflow > limit;
}

function limitInShort(message) {
  if (!message || !isOverLimit(message)) return "";
  return `▼ Let in at most ${perHour(message.inflow_limit)} vehicles an hour. Now it is ${perHour(message.inflow)}.`;
}

// `message` is null while it is stale, since an old limit must not pass for the present one.
function gateTable(message, labels) {
  if (!message?.gates.length) return [];
  const row = (name, flows, attributes) => {
    const limit = element("td", [isOverLimit(flows) ? "▼ " : "", perHour(flows.inflow_limit)], { class: isOverLimit(flows) ? "congested" : "" });
    return element("tr", [element("td", name), element("td", perHour(flows.inflow)), limit], attributes);
  };
  const rows = message.gates.map((gate) =>
    row(naming([gate.camera], labels).nameNodes(), gate, { "data-place": cameraPlace(gate.camera), tabindex: 0 }));
  const head = element("tr", ["Gates, in vehicles an hour", "Now", "Limit"].map((title) => element("th", title)));
  return element("table", [element("thead", head), element("tbody", [row("All gates", message, {}), ...rows])]);
}
