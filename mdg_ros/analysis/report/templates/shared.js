// The mission's data, what the reader has chosen to see, and helpers for every part of the page.
// Users' text reaches the page only as text nodes, through `make`.

const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const startS = data.first * data.period_s;
const view = { timeS: startS, sensor: null };
const silent = new Set(data.silent);
const late = new Set(data.late);
const watchers = [];

function change(values) {
  Object.assign(view, values);
  for (const watcher of watchers) watcher();
}

function jump(values) {
  change(values);
  $("stage").scrollIntoView({ behavior: "smooth", block: "nearest" });
}

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const make = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const draw = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const terms = (pairs) => pairs.flatMap(([term, value]) => [make("dt", {}, term), make("dd", {}, value)]);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const known = (value) => value !== null && value !== undefined;
const scaled = (values, factor) => values.map((value) => (known(value) ? value * factor : null));
const largest = (values) => values.reduce((a, b) => (known(b) && b > a ? b : a), -Infinity);
const smallest = (values) => values.reduce((a, b) => (known(b) && b < a ? b : a), Infinity);
const plural = (count, noun) => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

function figure(value, unit = "") {
  if (!known(value)) return "–";
  return (Math.abs(value) >= 100 ? whole : brief).format(value) + (unit && ` ${unit}`);
}

// UTC for a dated mission, the time of day where the scenario gives a start, or else the time since
// the mission began.
function clock(timeS, withSeconds = data.period_s < 600) {
  const seconds = Math.floor(timeS + data.offset_s + 1e-6);
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  const firstDay = data.is_dated ? Math.floor((startS + data.offset_s) / 86400) : 0;
  const hasDays = data.end_s + data.offset_s > (firstDay + 1) * 86400;
  const name = data.is_dated ? new Date(seconds * 1000).toISOString().slice(0, 10) : `day ${Math.floor(seconds / 86400) + 1}`;
  const day = hasDays ? `${name}, ` : "";
  const hours = Math.floor(seconds / 3600) % 24;
  return `${day}${hours}:${two(seconds / 60)}${withSeconds ? `:${two(seconds)}` : ""}`;
}

// The least of 1, 2, 5, 10, 20... that is no less than `value`.
function roundStep(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((step) => step * power >= value * (1 - 1e-9));
}

// Where in a sorted list the last entry up to `value` is, or -1.
function indexAt(sorted, value) {
  let low = -1;
  for (let high = sorted.length; high - low > 1; ) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}

const periodAt = (timeS) => Math.floor(timeS / data.period_s + 1e-9);
const rowOf = (period) =>
  clamp(Math.floor((period - data.first) / data.stride), 0, data.periods.length - 1);
const periodOfRow = (row) => data.first + row * data.stride;
const detail = (period) => data.periods[rowOf(period)];

// Sensors report once a period, so the level in between is an estimate.
function batteryAt(sensor, timeS) {
  const row = rowOf(periodAt(timeS));
  const isLast = row === data.periods.length - 1;
  const before = data.periods[row].battery_j[sensor];
  const after = (isLast ? data.final_battery_j : data.periods[row + 1].battery_j)[sensor];
  if (!known(before) || !known(after)) return before;
  const fromS = periodOfRow(row) * data.period_s;
  const spanS = isLast ? data.end_s - fromS : data.stride * data.period_s;
  return before + (after - before) * clamp((timeS - fromS) / (spanS || 1), 0, 1);
}

function vehicleAt(vehicle, timeS) {
  const { track, depot } = data.vehicles[vehicle];
  const index = indexAt(track.time_s, timeS);
  if (index < 0) return { xy: depot, yaw: 0, tour: -1, activity: "idle", index };
  const next = Math.min(index + 1, track.time_s.length - 1);
  const share = clamp((timeS - track.time_s[index]) / (track.time_s[next] - track.time_s[index] || 1), 0, 1);
  const isGone = next === index && timeS > track.time_s[index] + data.period_s / 2;
  return {
    xy: [track.x_m, track.y_m].map((axis) => axis[index] + share * (axis[next] - axis[index])),
    yaw: track.yaw_rad[index],
    tour: track.tour[index],
    activity: isGone ? "gone" : track.activities[track.activity[index]],
    index,
  };
}

const fleetAt = (timeS) => data.vehicles.map((_, vehicle) => vehicleAt(vehicle, timeS));
const isOut = ({ activity }) => activity !== "idle" && activity !== "gone";
const sortiesOf = data.vehicles.map((_, i) => data.sorties.filter((sortie) => sortie.vehicle === i));
const departures = sortiesOf.map((sorties) => sorties.map((sortie) => sortie.leaves_s));
const VEHICLE_COLOURS = ["drive", "second", "third", "fourth", "fifth"];
const colourOf = (vehicle) => VEHICLE_COLOURS[vehicle % VEHICLE_COLOURS.length];

// The vehicle's sortie that is under way, or else its last; before any, its first.
const sortieAt = (vehicle, timeS) => sortiesOf[vehicle][Math.max(indexAt(departures[vehicle], timeS), 0)];

// The sensors that keep no data in a period: they pass it on, or are down.
const keepingNone = ({ flows, dead }) => new Set([...flows.map((flow) => flow[0]), ...dead]);

// For each sensor, the ends of such periods.
const emptyAtS = data.xy.map(() => []);
for (let period = data.first; data.visits && period < data.first + data.charts.count; period++) {
  keepingNone(detail(period)).forEach((sensor) => emptyAtS[sensor].push((period + 1) * data.period_s));
}

// How long each sensor's oldest data has waited. Relayed data waits where it is sent.
function agesAt(timeS) {
  if (!data.visits) return data.sensors.oldest_s;
  const now = detail(Math.min(periodAt(timeS), data.first + data.charts.count - 1));
  const { flows, planned_kbps: rates } = now;
  const sensingEndS = (data.first + data.charts.count) * data.period_s;
  const keepsNone = keepingNone(now);
  const ages = data.visits.map(([atS, untilS], sensor) => {
    const emptyS = emptyAtS[sensor][indexAt(emptyAtS[sensor], timeS)] ?? startS;
    const sinceS = Math.max(untilS[indexAt(atS, timeS)] ?? startS, emptyS);
    return keepsNone.has(sensor) || sinceS >= sensingEndS || !rates[sensor] && !atS.length ? 0 : timeS - sinceS;
  });
  for (let changed = true; changed; ) {
    changed = false;
    for (const [tail, head] of flows) if (ages[head] > ages[tail]) [ages[tail], changed] = [ages[head], true];
  }
  return ages;
}

const span = (seconds) => (!known(seconds) ? "–" : seconds >= 5400 ? figure(seconds / 3600, "h") : figure(seconds / 60, "min"));
