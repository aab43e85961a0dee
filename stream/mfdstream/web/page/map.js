// A region's map: roads by their delay, and cameras by their health. It needs no tiles.
"use strict";

// Sizes are in thousandths of the map's longer side.
const MAP_SIZE = 1000;
const MAP_MARGIN = 25;
// Each direction of a road is drawn on its own side.
const SIDE_OFFSET = 3;
const CAMERA_SIGNS = {
  working: "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
  faulty: "m0-22l20 36h-40z",
  silenced: "m-13-13l26 26m0-26l-26 26",
};

function shape(path, className, title) {
  const make = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  const drawn = make("path");
  drawn.setAttribute("d", path);
  drawn.setAttribute("class", className);
  drawn.append(Object.assign(make("title"), { textContent: title }));
  return drawn;
}

// Return the map's width and height, and a function from a position to a point on it.
function projection(points, inDegrees) {
  const range = (axis) =>
    points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]);
  const [[west, east], [south, north]] = [range(0), range(1)];
  // Away from the equator, a degree of longitude is shorter than one of latitude.
  const squeeze = inDegrees ? Math.abs(Math.cos((Math.PI * (south + north)) / 360)) : 1;
  const scale = MAP_SIZE / (Math.max((east - west) * squeeze, north - south) || 1);
  const project = ([x, y]) => [(x - west) * squeeze * scale, (north - y) * scale];
  return [...project([east, south]), project];
}

function roadPath(lines, project) {
  return lines
    .map((line) => {
      const points = line.map(project);
      const [dx, dy] = [0, 1].map((axis) => points.at(-1)[axis] - points[0][axis]);
      const aside = SIDE_OFFSET / (Math.hypot(dx, dy) || 1);
      return `M${points.map(([x, y]) => `${(x - dy * aside).toFixed(1)} ${(y + dx * aside).toFixed(1)}`).join("L")}l0 0`;
    })
    .join("");
}

// Segments where any is placed and measured. Otherwise corridors, from camera to camera.
function measuredRoads(roads, segments, cameras) {
  const placed = (roads?.segments ?? []).filter((road) => segments.has(road.segment));
  if (placed.length) return placed.map((road) => ({ ...road, name: road.segment, lines: segments.get(road.segment) }));
  return (roads?.corridors ?? [])
    .filter((road) => cameras.has(road.from) && cameras.has(road.to))
    .map((road) => ({ ...road, name: corridorName(road), lines: [[cameras.get(road.from), cameras.get(road.to)]] }));
}

// Return whether there is anything to draw.
function drawMap(svg, positions, region, roads) {
  const own = (kind) => {
    const listed = positions.regions[region.region]?.[kind];
    return new Map(listed ? listed.map((name) => [name, positions[kind][name]]) : Object.entries(positions[kind]));
  };
  const [cameras, segments] = [own("cameras"), own("segments")];
  const points = [...cameras.values(), ...[...segments.values()].flat(2)];
  if (!points.length) return false;
  const [width, height, project] = projection(points, positions.degrees);
  svg.setAttribute("viewBox", `${-MAP_MARGIN} ${-MAP_MARGIN} ${width + 2 * MAP_MARGIN} ${height + 2 * MAP_MARGIN}`);

  const shapes = document.createDocumentFragment();
  shapes.append(shape(roadPath([...segments.values()].flat(), project), "road unmeasured", "No delay is known"));
  for (const road of measuredRoads(roads, segments, cameras).sort((one, other) => one.delay - other.delay)) {
    const title = `${road.name}: ${times(road.delay)} its free-flow time; usual ${times(road.usual_delay)}`;
    shapes.append(shape(roadPath(road.lines, project), `road ${delayClass(road.delay)}`, title));
  }
  const health = new Map([
    ...(region.camera_faults ?? []).map(({ camera, description }) => [camera, ["faulty", description]]),
    ...(region.silent_cameras ?? []).map(({ camera }) => [camera, ["silenced", "is silent"]]),
  ]);
  for (const [name, place] of [...cameras].sort(([one], [other]) => health.has(one) - health.has(other))) {
    const [look, about] = health.get(name) ?? ["working", ""];
    shapes.append(shape(`M${project(place).join(" ")}${CAMERA_SIGNS[look]}`, `camera ${look}`, `${name} ${about}`));
  }
  svg.replaceChildren(shapes);
  return true;
}
