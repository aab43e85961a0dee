// The lists of the corridors and segments that lose most time.
"use strict";

const MOST_ROADS_LISTED = 4;
// Quicker roads are no trouble, however they compare with their usual.
const SLOW_FROM = 1.25;
const DELAY_CLASSES = [[4, "heavy"], [2, "congested"], [1.5, "slow"], [0, "flowing"]];

function delayClass(delay) {
  return delay == null ? "unmeasured" : DELAY_CLASSES.find(([from]) => delay >= from)[1];
}

function times(delay) {
  return delay == null ? "–" : `${delay.toFixed(1)}×`;
}

function corridorName(corridor) {
  return `${corridor.from} → ${corridor.to}`;
}

function worstRoads(roads) {
  if (!roads) return [element("p", "Where time is lost is not known now.")];
  const tables = [
    roadTable("Worst corridors", roads.corridors, corridorName),
    roadTable("Worst segments", roads.segments, (road) => road.segment),
  ].filter(Boolean);
  const measured = roads.corridors.length || roads.segments.length;
  return tables.length ? tables : [element("p", measured ? "No road is slow." : "No road's delay is known now.")];
}

function roadTable(title, roads, nameOf) {
  const worst = roads.filter((road) => road.delay >= SLOW_FROM).slice(0, MOST_ROADS_LISTED);
  if (!worst.length) return null;
  const table = element("table", "");
  table.createTHead().insertRow().append(...[title, "Delay", "Usual"].map((text) => element("th", text)));
  const body = table.createTBody();
  for (const road of worst) {
    const cells = [nameOf(road), times(road.delay), times(road.usual_delay)].map((text) => element("td", text));
    cells[0].title = nameOf(road);
    cells[1].className = delayClass(road.delay);
    body.insertRow().append(...cells);
  }
  return table;
}
