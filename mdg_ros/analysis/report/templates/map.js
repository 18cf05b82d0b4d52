// The map: a canvas, since a field may have thousands of sensors.

const canvas = $("map");
let pen = canvas.getContext("2d");
const layers = { planned: true, round: data.in_rounds, driven: true, stops: true, ranges: true, flows: true, photo: true, relief: !data.backgrounds.photo };
const BATTERY = [[204, 61, 51], [240, 164, 44], [142, 200, 128], [26, 150, 140], [24, 84, 130]];
const AGE = [[26, 150, 140], [142, 200, 128], [236, 208, 90], [240, 164, 44]];
const oldestS = data.max_age_s ?? Math.max(largest(data.sensors.oldest_s), 1);
const outline = [
  ...data.xy, ...data.boundary.flat(), ...data.sorties.flatMap((sortie) => sortie.route),
  ...data.vehicles.flatMap(({ depot, track }) => [depot, ...track.x_m.map((x, i) => [x, track.y_m[i]])]),
];
const [west, south] = [0, 1].map((axis) => smallest(outline.map((point) => point[axis])));
const [east, north] = [0, 1].map((axis) => largest(outline.map((point) => point[axis])));
const middle = [(west + east) / 2, (south + north) / 2];
let camera = { centre: middle, zoom: 1, pxPerM: 1, width: 0, height: 0 };
let colours = null;
let pointed = null;

const toPx = ([x, y]) => [
  camera.width / 2 + (x - camera.centre[0]) * camera.pxPerM,
  camera.height / 2 - (y - camera.centre[1]) * camera.pxPerM,
];
const toMetres = ([x, y], { centre, width, height, pxPerM } = camera) => [
  centre[0] + (x - width / 2) / pxPerM,
  centre[1] - (y - height / 2) / pxPerM,
];
const isInView = (xy) => toPx(xy).every((px, axis) => px > -100 && px < [camera.width, camera.height][axis] + 100);
const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

function shade(scale, share) {
  const at = clamp(share, 0, 0.9999) * (scale.length - 1);
  const [low, high] = scale.slice(Math.floor(at));
  return `rgb(${low.map((part, i) => Math.round(part + (high[i] - part) * (at % 1)))})`;
}

// Strokes and fills whatever `trace` outlines.
function paint(trace, { stroke, fill, width = 1, alpha = 1, dash = [], rule = "nonzero" }) {
  pen.beginPath();
  trace();
  Object.assign(pen, { globalAlpha: alpha, lineWidth: width, lineJoin: "round" });
  pen.setLineDash(dash);
  if (fill) Object.assign(pen, { fillStyle: colours[fill] ?? fill }).fill(rule);
  if (stroke) Object.assign(pen, { strokeStyle: colours[stroke] }).stroke();
}

const linePx = (points) => points.forEach((point, i) => (i ? pen.lineTo(...point) : pen.moveTo(...point)));
const line = (points) => linePx(points.map(toPx));

function disk(centre, radiusPx) {
  const [x, y] = toPx(centre);
  pen.moveTo(x + radiusPx, y);
  pen.arc(x, y, radiusPx, 0, 2 * Math.PI);
}

// A closed shape of a fixed size on the screen, turned anticlockwise by `yaw`.
function symbol(centre, corners, sizePx, yaw = 0) {
  const [x, y] = toPx(centre);
  const [cos, sin] = [Math.cos(yaw) * sizePx, Math.sin(yaw) * sizePx];
  linePx(corners.map(([u, v]) => [x + u * cos - v * sin, y - u * sin - v * cos]));
  pen.closePath();
}

const DIAMOND = [[1, 0], [0, 1], [-1, 0], [0, -1]];
const ARROW = [[1.1, 0], [-0.8, 0.8], [-0.35, 0], [-0.8, -0.8]];
const HOUSE = [[0, 1.2], [1, 0.2], [1, -0.9], [-1, -0.9], [-1, 0.2]];
const TRIANGLE = [[0, 1.2], [1.15, -0.8], [-1.15, -0.8]];
const CROSS = [[0, 0], [1, 1], [-1, -1], [0, 0], [1, -1], [-1, 1]];

const pictures = Object.fromEntries(Object.entries(data.backgrounds).filter(([, given]) => given).map(([name, { webp }]) => [
  name, Object.assign(new Image(), { src: `data:image/webp;base64,${webp}`, onload: () => change({}) }),
]));

function drawBackground(name) {
  const picture = pictures[name];
  if (!layers[name] || !picture?.naturalWidth) return;
  const { corner: [x, y], step_m: stepM } = data.backgrounds[name];
  const [left, bottom] = toPx([x - stepM / 2, y - stepM / 2]);
  const [width, height] = [picture.naturalWidth, picture.naturalHeight].map((n) => n * stepM * camera.pxPerM);
  pen.globalAlpha = name === "photo" ? 0.7 : 1; // so that routes still stand out
  pen.drawImage(picture, left, bottom - height, width, height);
  if (name === "photo") return;
  const beyond = new Path2D(); // has no heights either
  beyond.rect(0, 0, camera.width, camera.height);
  beyond.rect(left, bottom - height, width, height);
  pen.fillStyle = "rgba(110, 110, 110, 0.51)";
  pen.fill(beyond, "evenodd");
}

function drawGround(drawOnIt = () => {}) {
  ["photo", "relief"].forEach(drawBackground);
  drawOnIt();
  const stepM = roundStep(60 / camera.pxPerM);
  const [[left, top], [right, bottom]] = [[0, 0], [camera.width, camera.height]].map((px) => toMetres(px));
  paint(() => {
    for (let x = Math.ceil(left / stepM) * stepM; x < right; x += stepM) line([[x, top], [x, bottom]]);
    for (let y = Math.ceil(bottom / stepM) * stepM; y < top; y += stepM) line([[left, y], [right, y]]);
  }, { stroke: "grid", alpha: Object.keys(pictures).length ? 0.35 : 1 });
  if (data.boundary.length) {
    const all = [[left, top], [right, top], [right, bottom], [left, bottom]];
    paint(() => [all, ...data.boundary].forEach(line), { fill: "solid", alpha: 0.35, rule: "evenodd" });
    paint(() => data.boundary.forEach(line), { stroke: "faint", width: 1.5 });
  }
  for (const rings of data.obstacles) {
    paint(() => rings.forEach(line), { fill: "solid", stroke: "faint", rule: "evenodd" });
  }
  const [y, end] = [camera.height - 12, 14 + stepM * camera.pxPerM];
  paint(() => linePx([[14, y - 4], [14, y], [end, y], [end, y - 4]]), { stroke: "soft" });
  Object.assign(pen, { fillStyle: colours.soft, font: "12px sans-serif" });
  pen.fillText(figure(stepM, "m"), 20, y - 5);
  pen.fillText("N ↑", 14, 22);
}

function drawFlows(flows, dotPx) {
  const most = largest(flows.map((flow) => flow[2]));
  for (const [tail, head, kbps] of flows) {
    const [from, to] = [data.xy[tail], data.xy[head]];
    if (!isInView(from) && !isInView(to)) continue;
    const width = 0.5 + Math.min(dotPx / 2.5, 2.5) * Math.sqrt(kbps / most);
    paint(() => line([from, to]), { stroke: "flow", width, alpha: 0.55 });
    if (apart(from, to) * camera.pxPerM < 2 * dotPx + 14) continue;
    const centre = [0, 1].map((axis) => (from[axis] + to[axis]) / 2);
    const yaw = Math.atan2(to[1] - from[1], to[0] - from[0]);
    paint(() => symbol(centre, ARROW, 2.5 + width, yaw), { fill: "flow" });
  }
}

function drivenSoFar(sortie, pose) {
  const { track } = data.vehicles[sortie.vehicle];
  const points = [];
  for (let i = Math.max(indexAt(track.time_s, sortie.leaves_s - 1), 0); i <= pose.index; i++) {
    if (track.tour[i] === sortie.id) points.push([track.x_m[i], track.y_m[i]]);
  }
  return points.length ? [...points, pose.xy] : [];
}

// The sorties that leave within half a round of now, each route once.
function drawRound() {
  const nearS = 0.55 * Math.max(oldestS, data.period_s);
  const middleS = clamp(view.timeS, (data.sorties[0]?.leaves_s ?? 0) + nearS, data.end_s - nearS);
  const near = data.sorties.filter((sortie) => Math.abs(sortie.leaves_s - middleS) <= nearS);
  for (const sortie of new Map(near.map((each) => [String(each.route), each])).values()) {
    paint(() => line(sortie.route), { stroke: colourOf(sortie.vehicle), width: 1.3, alpha: 0.4 });
  }
}

function drawSortie(sortie, pose, dotPx) {
  const [colour, width] = [colourOf(sortie.vehicle), clamp(dotPx / 2, 1.8, 3.2)];
  const rangePx = data.vehicles[sortie.vehicle].range_m * camera.pxPerM;
  if (layers.ranges) {
    paint(() => sortie.stops.forEach((stop) => disk(stop, rangePx)), { fill: colour, alpha: 0.045 });
    paint(() => disk(pose.xy, rangePx), { fill: colour, alpha: 0.11 });
    paint(() => disk(pose.xy, rangePx), { stroke: colour, alpha: 0.4 });
  }
  if (layers.driven) paint(() => line(drivenSoFar(sortie, pose)), { stroke: colour, width, alpha: 0.85 });
  if (layers.planned) paint(() => line(sortie.route), { stroke: "ink", width: 1.2, dash: [4, 5], alpha: 0.6 });
  for (const stop of layers.stops ? sortie.stops : []) {
    const style = stop[2] ? { fill: "card", stroke: colour } : { fill: "bad", stroke: "bad" };
    paint(() => symbol(stop, DIAMOND, Math.max(dotPx * 0.8, 3)), { ...style, width: width * 0.6 });
  }
}

function drawSensors(dotPx) {
  const dead = new Set(detail(periodAt(view.timeS)).dead);
  const ages = $("colour").value === "age" && agesAt(view.timeS);
  data.xy.forEach((xy, sensor) => {
    if (!isInView(xy)) return;
    const value = (ages ? ages[sensor] : batteryAt(sensor, view.timeS)) ?? null;
    const fill = !ages ? shade(BATTERY, value / data.capacity_j[sensor]) : value > oldestS + 1 ? "bad" : shade(AGE, value / oldestS);
    // A silent sensor spends nothing, so its battery's colour would make it look the healthiest.
    if (silent.has(sensor)) paint(() => symbol(xy, TRIANGLE, dotPx + 1.5), { fill: "bad" });
    else if (dead.has(sensor)) paint(() => symbol(xy, CROSS, dotPx * 0.7), { stroke: "bad", width: 2.5 });
    else if (!known(value)) paint(() => disk(xy, dotPx - 1), { fill: "card", stroke: "faint" });
    else paint(() => disk(xy, dotPx), { fill, stroke: dotPx > 3.5 && "card", width: dotPx / 4 });
  });
  for (const sensor of new Set([pointed, view.sensor].filter(known))) {
    const xy = data.xy[sensor];
    paint(() => disk(xy, dotPx + 3), { stroke: "ink", width: 1.5 });
    paint(() => disk(xy, data.link_range_m * camera.pxPerM), { stroke: "soft", dash: [2, 3] });
  }
}

function drawMap() {
  if (Math.min(camera.width, camera.height) <= 40) return; // not laid out yet
  const fitM = [east - west, north - south].map((m) => Math.max(m * 1.04, 1.5 * data.link_range_m));
  camera.pxPerM = camera.zoom * Math.min((camera.width - 40) / fitM[0], (camera.height - 40) / fitM[1]);
  const spacingPx = Math.sqrt((fitM[0] * fitM[1]) / data.xy.length) * camera.pxPerM;
  const dotPx = clamp(spacingPx / 6, 2, 7);
  const poses = fleetAt(view.timeS);

  pen.clearRect(0, 0, camera.width, camera.height);
  drawGround();
  if (layers.flows) drawFlows(detail(periodAt(view.timeS)).flows, dotPx);
  if (layers.round) drawRound();
  poses.forEach((pose, vehicle) => {
    const sortie = sortieAt(vehicle, view.timeS);
    if (sortie && (isOut(pose) || !data.in_rounds)) drawSortie(sortie, pose, dotPx);
  });
  drawSensors(dotPx);
  for (const { depot } of data.vehicles) paint(() => symbol(depot, HOUSE, 8), { fill: "ink", stroke: "card", width: 1.5 });
  poses.forEach((pose, vehicle) => {
    const fill = pose.activity === "gone" ? "faint" : colourOf(vehicle);
    paint(() => symbol(pose.xy, ARROW, 12, pose.yaw), { fill, stroke: "card", width: 2 });
  });
  drawTip();
}

function drawTip() {
  const tip = $("tip");
  tip.hidden = !known(pointed);
  if (tip.hidden) return;
  const now = detail(periodAt(view.timeS));
  const relayed = now.flows.filter((flow) => flow[1] === pointed).reduce((sum, flow) => sum + flow[2], 0);
  tip.replaceChildren(
    make("h3", {}, data.ids[pointed], now.dead.includes(pointed) ? " (down)" : "", silent.has(pointed) ? " (never heard)" : ""),
    make("dl", {}, ...terms([
      ["Battery", `${figure(batteryAt(pointed, view.timeS))} of ${figure(data.capacity_j[pointed], "J")}`],
      [data.visits ? "Data has waited" : "Longest wait", span(agesAt(view.timeS)[pointed])],
      ["Budget", figure(now.budget_j[pointed], "J")],
      ["Planned rate", figure(now.planned_kbps[pointed], "kbit/s")],
      ["Delivered rate", figure(now.delivered_kbps[pointed], "kbit/s")],
      ["Relays", figure(relayed, "kbit/s")],
      ["Last held", figure(now.buffered_kbit[pointed], "kbit")],
    ])),
  );
  const [x, y] = toPx(data.xy[pointed]);
  const top = y + 16 + tip.offsetHeight < camera.height ? y + 16 : y - 16 - tip.offsetHeight;
  tip.style.left = `${clamp(x - tip.offsetWidth / 2, 4, camera.width - tip.offsetWidth - 4)}px`;
  tip.style.top = `${Math.max(top, 4)}px`;
}

function prepare(sheet) {
  const style = getComputedStyle(sheet);
  const names = ["grid", "solid", "faint", "soft", "ink", "card", "flow", "bad", "warn", "sun", ...VEHICLE_COLOURS];
  colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  Object.assign(camera, { width: sheet.clientWidth, height: sheet.clientHeight });
  Object.assign(sheet, { width: camera.width * devicePixelRatio, height: camera.height * devicePixelRatio });
  pen.scale(devicePixelRatio, devicePixelRatio);
}

function fitMap() {
  prepare(canvas);
  drawMap();
}

// Lends the pen and the camera to another canvas, which shows this box. Returns its `toMetres`.
function drawElsewhere(sheet, [low, high], drawing) {
  const own = [pen, camera];
  [pen, camera] = [sheet.getContext("2d"), { centre: low.map((m, axis) => (m + high[axis]) / 2) }];
  prepare(sheet);
  camera.pxPerM = Math.min((camera.width - 24) / (high[0] - low[0]), (camera.height - 24) / (high[1] - low[1]));
  if (Math.min(camera.width, camera.height) > 40) drawing();
  const lent = camera;
  [pen, camera] = own;
  return (px) => toMetres(px, lent);
}

function zoomBy(factor, fixed = camera.centre) {
  const zoom = clamp(camera.zoom * factor, 1, 256);
  const centre = fixed.map((m, axis) => m + ((camera.centre[axis] - m) * camera.zoom) / zoom);
  Object.assign(camera, { zoom, centre: zoom > 1 ? centre : middle });
  canvas.classList.toggle("zoomed", zoom > 1);
  drawMap();
}

const under = (event) => toMetres([event.offsetX, event.offsetY]);

function pointAt(event) {
  const place = under(event);
  const gaps = data.xy.map((xy) => apart(xy, place));
  const nearest = smallest(gaps);
  const sensor = nearest * camera.pxPerM < 18 ? gaps.indexOf(nearest) : null;
  if (sensor === pointed) return;
  pointed = sensor;
  drawMap();
}

let grip = null;
canvas.onpointerdown = (event) => {
  grip = { place: under(event), px: [event.offsetX, event.offsetY] };
  pointAt(event);
};
canvas.onpointermove = (event) => {
  if (!event.buttons || !grip || camera.zoom === 1) return pointAt(event);
  const place = under(event);
  camera.centre = camera.centre.map((m, axis) => m + grip.place[axis] - place[axis]);
  drawMap();
};
canvas.onpointerup = (event) => {
  if (grip && apart(grip.px, [event.offsetX, event.offsetY]) < 5) change({ sensor: pointed });
  grip = null;
};
canvas.onmouseleave = () => {
  pointed = null;
  drawMap();
};
canvas.ondblclick = (event) => zoomBy(2, under(event));
canvas.addEventListener("wheel", (event) => {
  if (!event.ctrlKey) return; // the page must still scroll; a pinch comes with ctrlKey
  event.preventDefault();
  zoomBy(2 ** clamp(-event.deltaY / 100, -1, 1), under(event));
}, { passive: false });
$("zoom-in").onclick = () => zoomBy(2);
$("zoom-out").onclick = () => zoomBy(0.5);
for (const box of document.querySelectorAll("[data-layer]")) {
  box.onchange = () => {
    layers[box.dataset.layer] = box.checked;
    drawMap();
  };
}
$("colour").onchange = () => {
  const [scale, low, high] = $("colour").value === "age" ? [AGE, "0", span(oldestS)] : [BATTERY, "empty", "full"];
  $("scale").style.background = `linear-gradient(to right, ${scale.map((colour) => `rgb(${colour})`)})`;
  $("scale-low").textContent = low;
  $("scale-high").textContent = high + (scale === AGE && data.max_age_s ? ", then red" : "");
  drawMap();
};
$("colour").onchange();
new ResizeObserver(fitMap).observe(canvas);
matchMedia("(prefers-color-scheme: dark)").onchange = fitMap;
watchers.push(drawMap);
