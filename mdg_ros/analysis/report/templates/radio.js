// The radio as the mission left it: the whole field, and one sensor close up.

const LINK_GRADES = [
  { from: 90, stroke: "drive", width: 1.6 },
  { from: 50, stroke: "drive", width: 1.3, dash: [5, 3], alpha: 0.8 },
  { from: 10, stroke: "warn", width: 1.5, dash: [5, 3] },
  { from: 0, stroke: "bad", width: 1.2, dash: [1.5, 3], alpha: 0.8 },
];
const [ANSWERED, FAILED_IN_RANGE] = [0, 2];
const COVERED = [26, 160, 130];
const COVERED_ALPHA = 0.6;

// A grid as { corner, step_m, columns, rows, at(cell) }. A sensor with no map has the circle.
function coverageOf(sensor) {
  const map = data.radio.maps[sensor];
  if (map) return { ...map, rows: map.digits.length / map.columns, at: (cell) => map.digits[cell] / 9 };
  const rangeM = data.radio.range_m[sensor];
  const at = (cell) => Number(Math.hypot((cell % 41) - 20, Math.floor(cell / 41) - 20) <= 20);
  return { corner: data.xy[sensor].map((m) => m - rangeM), step_m: rangeM / 20, columns: 41, rows: 41, at };
}

function boundsOf({ corner, step_m: stepM, columns, rows }) {
  return [corner.map((m) => m - stepM / 2), [columns, rows].map((count, axis) => corner[axis] + (count - 0.5) * stepM)];
}

const boxOf = (points) => [smallest, largest].map((end) => [0, 1].map((axis) => end(points.map((point) => point[axis]))));

// How many sensors a vehicle can expect to hear at each place: the sum of their deliveries.
function fieldCoverage() {
  const grids = data.xy.map((_, sensor) => coverageOf(sensor));
  const [corner, far] = boxOf(grids.flatMap(boundsOf));
  const stepM = Math.max(far[0] - corner[0], far[1] - corner[1]) / 500;
  const [columns, rows] = [0, 1].map((axis) => Math.ceil((far[axis] - corner[axis]) / stepM) + 1);
  const sums = new Float32Array(columns * rows);
  for (const grid of grids) {
    const [low, high] = boundsOf(grid);
    const [first, last] = [low, high].map((end) => end.map((m, axis) => Math.ceil((m - corner[axis]) / stepM)));
    const own = (cell, axis) => Math.floor((corner[axis] + cell * stepM - low[axis]) / grid.step_m);
    for (let row = first[1]; row < last[1]; row++) {
      for (let column = first[0]; column < last[0]; column++) {
        sums[row * columns + column] += grid.at(own(row, 1) * grid.columns + own(column, 0)) || 0;
      }
    }
  }
  const most = Math.max(Math.ceil(largest(sums) - 0.01), 1);
  return { corner, step_m: stepM, columns, rows, most, at: (cell) => sums[cell] / most };
}

function pictureOf(grid) {
  const picture = Object.assign(make("canvas"), { width: grid.columns, height: grid.rows || 1 });
  const pixels = new ImageData(picture.width, picture.height);
  for (let cell = 0; cell < grid.columns * grid.rows; cell++) {
    const fromTop = (grid.rows - 1 - Math.floor(cell / grid.columns)) * grid.columns + (cell % grid.columns);
    pixels.data.set([...COVERED, 255 * COVERED_ALPHA * grid.at(cell)], 4 * fromTop);
  }
  picture.getContext("2d").putImageData(pixels, 0, 0);
  return { picture, bounds: boundsOf(grid) };
}

function drawCoverage({ picture, bounds }) {
  const [[left, bottom], [right, top]] = bounds.map(toPx);
  pen.globalAlpha = 1;
  pen.drawImage(picture, left, top, right - left, bottom - top);
}

function drawLinks(links, scale) {
  const gradeOf = (percent) => LINK_GRADES.find((grade) => percent >= grade.from);
  for (const grade of [...LINK_GRADES].reverse()) {
    const own = links.filter((link) => gradeOf(link[2]) === grade);
    const style = { ...grade, width: grade.width * scale, dash: scale < 0.6 ? [] : grade.dash };
    paint(() => own.forEach(([one, other]) => line([data.xy[one], data.xy[other]])), style);
  }
}

function drawAttempts(which, sizePx) {
  const { xy, outcome } = data.radio.attempts;
  const [heard, failed] = [true, false].map((flag) => which.filter((i) => (outcome[i] === ANSWERED) === flag));
  paint(() => heard.forEach((i) => disk(xy[i], sizePx * 0.6)), { fill: "ink", alpha: 0.75 });
  paint(() => failed.forEach((i) => symbol(xy[i], CROSS, sizePx)), { stroke: "bad", width: sizePx / 2.2 });
}

function drawRadioSensors(chosen, dotPx) {
  paint(() => data.xy.filter(isInView).forEach((xy) => disk(xy, dotPx)), { fill: "card", stroke: "ink", width: dotPx / 3 });
  paint(() => disk(data.xy[chosen], Math.max(dotPx, 3) + 2), { fill: "sun", stroke: "ink", width: 1.5 });
}

function showRadio() {
  const { attempts, links } = data.radio;
  const all = attempts.sensor.map((_, i) => i);
  const failures = all.filter((i) => attempts.outcome[i] === FAILED_IN_RANGE);
  const counts = data.ids.map(() => 0);
  for (const i of failures) counts[attempts.sensor[i]] += 1;
  const field = fieldCoverage();
  const fieldPicture = pictureOf(field);
  const isOn = (name) => $(`radio-${name}`).checked;
  let chosen = counts.indexOf(largest(counts));

  function drawPanel(id, points, coverage, drawRest) {
    const toPlace = drawElsewhere($(id), boxOf(points), () => {
      drawGround(() => isOn("coverage") && drawCoverage(coverage));
      drawRest();
    });
    $(id).onclick = (event) => {
      const place = toPlace([event.offsetX, event.offsetY]);
      const gaps = data.xy.map((xy) => apart(xy, place));
      change({ sensor: gaps.indexOf(smallest(gaps)) });
    };
  }

  const around = (xy, reachM) => [-reachM, reachM].map((offM) => xy.map((m) => m + offM));

  function drawBoth() {
    const dotPx = clamp($("radio-field").clientWidth / Math.sqrt(data.xy.length) / 16, 1, 4);
    drawPanel("radio-field", data.xy.flatMap((xy) => around(xy, data.link_range_m / 3)), fieldPicture, () => {
      if (isOn("links")) drawLinks(links, dotPx / 4);
      if (isOn("polls")) drawAttempts(failures, clamp(dotPx * 0.6, 1, 2.4));
      drawRadioSensors(chosen, dotPx);
    });
    const own = all.filter((i) => attempts.sensor[i] === chosen);
    const ownLinks = links.filter((link) => link[0] === chosen || link[1] === chosen);
    const coverage = pictureOf(coverageOf(chosen));
    drawPanel("radio-sensor", [...around(data.xy[chosen], 1.4 * (data.radio.range_m[chosen] || data.link_range_m)), ...coverage.bounds], coverage, () => {
      paint(() => disk(data.xy[chosen], data.radio.range_m[chosen] * camera.pxPerM), { stroke: "soft", dash: [2, 3] });
      if (isOn("links")) drawLinks(ownLinks, 1.2);
      if (isOn("polls")) drawAttempts(own, 3.2);
      drawRadioSensors(chosen, 4);
    });
    const answered = own.filter((i) => attempts.outcome[i] === ANSWERED).length;
    const usable = plural(ownLinks.filter((link) => link[2] >= 10).length, "usable link");
    const polls = own.length ? `Answered at ${figure(answered)} of ${plural(own.length, "place")}` : "Never polled";
    $("radio-about").textContent = `${polls}, with ${usable}.${data.radio.maps[chosen] ? "" : " Its circle stands."}`;
    $("radio-choice").value = chosen;
  }

  $("radio-most").textContent = plural(field.most, "sensor");
  $("radio-choice").append(...data.ids.map((id, sensor) => new Option(id, sensor)));
  $("radio-choice").onchange = (event) => change({ sensor: Number(event.target.value) });
  for (const box of $("radio").querySelectorAll("input")) box.onchange = drawBoth;
  watchers.push(() => {
    if (!known(view.sensor) || view.sensor === chosen) return;
    chosen = view.sensor;
    drawBoth();
  });
  new ResizeObserver(drawBoth).observe($("radio-field"));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawBoth);
}

if (data.radio) showRadio();
