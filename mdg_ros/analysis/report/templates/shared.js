// The mission's data, what the reader has chosen to see, and helpers for every part of the page.
// Users' text reaches the page only as text nodes, through `make`.

const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const startS = data.first * data.period_s;
const view = { timeS: startS, sensor: null };
const silent = new Set(data.silent);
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

// The time of day where the scenario gives a start, or else the time since the mission began.
function clock(timeS, withSeconds = data.period_s < 600) {
  const seconds = Math.floor(timeS + data.offset_s + 1e-6);
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  const hasDays = data.end_s + data.offset_s > 86400;
  const day = hasDays ? `day ${Math.floor(seconds / 86400) + 1}, ` : "";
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

function vehicleAt(timeS) {
  const track = data.track;
  const index = indexAt(track.time_s, timeS);
  if (index < 0) return { xy: data.depot, yaw: 0, tour: -1, activity: "idle", index };
  const next = Math.min(index + 1, track.time_s.length - 1);
  const share = clamp((timeS - track.time_s[index]) / (track.time_s[next] - track.time_s[index] || 1), 0, 1);
  return {
    xy: [track.x_m, track.y_m].map((axis) => axis[index] + share * (axis[next] - axis[index])),
    yaw: track.yaw_rad[index],
    tour: track.tour[index],
    activity: track.activities[track.activity[index]],
    index,
  };
}

// The tour under way, or else the one that was last due; before any, the first.
function tourAt(timeS) {
  const { tour, activity } = vehicleAt(timeS);
  return tour >= 0 && activity !== "idle" ? tour : Math.max(periodAt(timeS) - 1, data.first);
}
