// Small charts in SVG. A series has a value for each period, or with `x` one at each point.

const series = data.charts;
const HEIGHT = 170;
const EDGE = { left: 42, right: 8, top: 8, bottom: 22 };
const edgeS = (row) => (data.first + row) * data.period_s;

const CLOSE_UP = 48;

// The first row that the charts show, and the one after their last.
function shownRows() {
  if (!$("close-up").checked) return [0, Math.max(series.count, 1)];
  const page = Math.floor((periodAt(view.timeS) - data.first) / CLOSE_UP);
  const first = clamp(page * CLOSE_UP, 0, series.count - CLOSE_UP);
  return [first, first + CLOSE_UP];
}

function followed(name, more = {}) {
  if (!known(view.sensor)) return [];
  const rows = Array.from({ length: series.count + (more.x ? 1 : 0) }, (_, row) => row);
  const values = rows.map((row) => detail(data.first + row)[name][view.sensor]);
  return [{ name: data.ids[view.sensor], values, colour: "flow", ...more }];
}

function batteries() {
  const { least, mean, most } = series.battery_j;
  const x = mean.map((_, row) => edgeS(row));
  const neutralJ = data.neutral_j.reduce((sum, levelJ) => sum + levelJ) / data.ids.length;
  return [
    { name: "Range", values: most, floor: least, x, colour: "good", style: "band" },
    { name: "Mean", values: mean, x, colour: "good" },
    { name: "Neutral", values: x.map(() => neutralJ), x, colour: "soft", style: "dashed" },
    ...followed("battery_j", { x }),
  ];
}

const admmRow = () => rowOf(Math.min(periodAt(view.timeS), data.first + series.count - 1));

function convergence() {
  const { round = [], violation = [], shortfall = [] } = data.periods[admmRow()].admm ?? {};
  const every = Math.ceil(data.periods.length / 24);
  const others = data.periods.filter((period, row) => period.admm && row % every === 0);
  return [
    ...others.map(({ admm }) => ({ values: admm.violation, x: admm.round, colour: "faint", style: "behind" })),
    { name: "Imbalance", values: violation, x: round, colour: "flow", dots: true },
    { name: "Below final rate", values: shortfall, x: round, colour: "good", dots: true },
  ];
}

const [ageUnit, ageFactor] = largest(series.oldest_age_s) > 4 * 3600 ? ["hours", 1 / 3600] : ["minutes", 1 / 60];
const [dataUnit, dataFactor] = largest(series.sensed_kbit) > 5000 ? ["Mbit", 1e-3] : ["kbit", 1];
const capacities = [...new Set([smallest(data.capacity_j), largest(data.capacity_j)])];
const CHARTS = [
  { title: "Fair share", unit: () => "% of the ceiling, counting every sensor", lines: () => [
    { name: "Delivered", values: scaled(series.delivered_share, 100), colour: silent.size ? "bad" : "good", style: "area" },
    { name: "Planned", values: scaled(series.planned_share, 100), colour: "ink", style: "dashed" },
    { name: "Ceiling", values: series.planned_share.map(() => 100), colour: "sun" },
  ] },
  { title: "Sun and forecast", unit: () => "W/m²", lines: () => [
    { name: "Sun", values: series.sun_w_m2, colour: "sun", style: "area" },
    { name: "Harvested", values: series.harvested_w_m2, colour: "sun" },
    { name: "Forecast", values: series.forecast_w_m2, colour: "ink", style: "dashed" },
  ] },
  { title: "Budget and spending", unit: () => "J, mean of sensors", lines: () => [
    { name: "Spent", values: series.spent_j, colour: "good", style: "area" },
    { name: "Budget", values: series.budget_j, colour: "ink", style: "dashed" },
    ...followed("budget_j"),
  ] },
  { title: "Batteries", unit: () => `J, of ${capacities.map((j) => figure(j)).join(" to ")}`, lines: batteries },
  { title: "Fair rate", unit: () => "kbit/s, leaving out rates of zero", lines: () => [
    { name: "Delivered", values: series.delivered_kbps, colour: "good", style: "area" },
    { name: "Planned", values: series.planned_kbps, colour: "ink", style: "dashed" },
    { name: "Ceiling", values: series.ceiling_kbps, colour: "sun" },
    ...followed("delivered_kbps"),
  ] },
  { title: "Data", unit: () => `${dataUnit}, by when it was sensed`, lines: () => [
    { name: "Delivered", values: scaled(series.delivered_kbit, dataFactor), colour: "good", style: "area" },
    { name: "Sensed", values: scaled(series.sensed_kbit, dataFactor), colour: "ink", style: "dashed" },
  ] },
  { title: "Data age", unit: () => `${ageUnit} from sensing to collection`, lines: () => [
    { name: "Mean", values: scaled(series.mean_age_s, ageFactor), colour: "drive", style: "area" },
    { name: "Oldest", values: scaled(series.oldest_age_s, ageFactor), colour: "drive" },
    ...(data.max_age_s ? [{ name: "Allowed", values: series.mean_age_s.map(() => data.max_age_s * ageFactor), colour: "sun" }] : []),
  ] },
  { title: "Tours", unit: () => `m, by the period ${data.in_rounds ? "in which they leave" : "that they collect"}`, lines: () => [
    { name: "Driven", values: series.driven_m, colour: "drive", style: "area" },
    { name: "Planned", values: series.planned_m, colour: "ink", style: "dashed" },
  ] },
  { title: "ADMM rounds", unit: () => "to agree on the rates", lines: () => [
    { name: "Rounds", values: series.rounds, colour: "flow", style: "area" },
  ] },
  { title: "ADMM convergence", unit: () => `% by round, period ${periodOfRow(admmRow())}`, lines: convergence, own: {
    key: admmRow,
    axes: (lines) => [roundAxis(largest(lines.flatMap((one) => one.x))), PERCENT_AXIS],
    step: () => 1,
    restAt: (lines) => lines.at(-1).x.at(-1) ?? 1,
  } },
];

const profiled = data.sorties.filter((sortie) => data.profiles[sortie.id]);
const shownSortie = () => profiled[Math.max(indexAt(profiled.map((sortie) => sortie.leaves_s), view.timeS), 0)];
const shownProfile = () => data.profiles[shownSortie().id];

function heights() {
  const { length_m: lengthM, ground_m: groundM, z_m: zM } = shownProfile();
  const x = groundM.map((_, i) => (lengthM * i) / (groundM.length - 1));
  const floor = groundM.map(() => heightAxis([groundM, zM ?? []].flat()).low);
  const flown = zM && [
    { name: "Drone", values: zM, x, colour: colourOf(shownSortie().vehicle) },
    { name: "Over the ground", values: zM.map((m, i) => m - groundM[i]), x, colour: "card", isHidden: true },
  ];
  return [{ name: "Ground", values: groundM, base: floor, x, colour: "soft", style: "area" }, ...(flown || [])];
}

const HEIGHTS = { title: "Along a sortie", unit: () => `m high, by m travelled, on tour ${shownSortie().id}`, lines: heights, into: "heights", own: {
  key: () => shownSortie().id,
  axes: (lines) => [
    { ...linearAxis(lines[0].x.at(-1)), high: lines[0].x.at(-1) || 1 },
    heightAxis(lines.filter((one) => !one.isHidden).flatMap((one) => one.values)),
  ],
  step: (lines) => lines[0].x[1],
  restAt: (lines) => lines[0].x[Math.max(indexAt(shownProfile().time_s, view.timeS), 0)],
} };

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step + 0);
}

// An axis is its two ends, its ticks, their labels, and the `warp` that makes it straight.
function timeAxis(widthPx, [low, high] = shownRows().map(edgeS)) {
  const leastS = ((high - low) * (data.is_dated && high - low > 43200 ? 76 : 52)) / widthPx;
  const steps = [1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
  const stepS = steps.find((step) => step >= leastS) ?? 86400 * roundStep(Math.max(leastS / 86400, 1));
  const ticks = multiples(stepS, low + data.offset_s, high + data.offset_s).map((s) => s - data.offset_s);
  // A midnight is named by its day.
  const label = (timeS) => clock(timeS, stepS < 60).split(", ").at((timeS + data.offset_s + 0.5) % 86400 < 1 ? 0 : -1);
  return { low, high, ticks, label, warp: Number };
}

function linearAxis(most) {
  const step = roundStep((most > 0 ? most : 1) / 4.5);
  const high = Math.ceil((most > 0 ? most : 1) / step) * step;
  return { low: 0, high, ticks: multiples(step, 0, high), label: figure, warp: Number };
}

function heightAxis(values) {
  const step = roundStep(Math.max(largest(values) - smallest(values), 1) / 4.5);
  const [low, high] = [Math.floor(smallest(values) / step) * step, (Math.floor(largest(values) / step) + 1) * step];
  return { low, high, ticks: multiples(step, low, high), label: figure, warp: Number };
}

function roundAxis(last) {
  const high = Math.max(last, 2);
  return { low: 1, high, ticks: multiples(roundStep(Math.max(high / 6, 1)), 1, high), label: figure, warp: Number };
}

const PERCENT_AXIS = {
  low: 0.01, high: 100, ticks: [0.01, 0.1, 1, 10, 100], label: figure,
  warp: (value) => Math.log10(clamp(value, 0.01, 100)),
};

// Runs of points with no gap in them.
function runsOf({ x }, values, across) {
  const runs = [[]];
  values.forEach((value, i) => {
    const places = x ? [x[i]] : [edgeS(i), edgeS(i + 1)];
    if (!known(value) || places[0] < across.low || places.at(-1) > across.high) runs.push([]);
    else runs.at(-1).push(...places.map((place) => [place, value]));
  });
  return runs.filter((run) => run.length);
}

function shapeOf(one, across, px) {
  const colour = `var(--${one.colour})`;
  const runs = runsOf(one, one.values, across);
  const path = (lines) => lines.map((run) => `M${run.map(px).join("L")}h0`).join("");
  if (one.style === "area" || one.style === "band") {
    const floors = runsOf(one, one.floor ?? one.base ?? scaled(one.values, 0), across);
    const closed = runs.map((run, i) => [...run, ...floors[i].reverse()]);
    return draw("path", { d: path(closed), fill: colour, opacity: 0.26 });
  }
  const stroke = { fill: "none", stroke: colour, "stroke-linejoin": "round", "stroke-linecap": "round" };
  const isDense = runs.flat().length > 300;
  const dots = one.dots ? runs.flat().map((point) => [point]) : [];
  return draw("g", { ...stroke, opacity: one.style === "behind" ? 0.45 : 1 },
    draw("path", {
      d: path(runs),
      "stroke-width": isDense ? 0.8 : one.style ? 1.2 : 2,
      "stroke-dasharray": one.style === "dashed" && !isDense ? "2 4" : "none",
    }),
    draw("path", { d: path(dots), "stroke-width": 5 }),
  );
}

function addChart(chart) {
  const [unit, legend, svg] = [make("small"), make("div", { class: "legend" }), draw("svg", { role: "img", "aria-label": chart.title })];
  const cursor = draw("line", { y1: EDGE.top, y2: HEIGHT - EDGE.bottom, stroke: "var(--drive)", opacity: 0.6 });
  const { own } = chart; // for a chart whose x is not the time
  let lines, across, up, widthPx, drawn;
  const wanted = () => `${view.sensor} ${own ? own.key() : shownRows()}`;
  const share = (axis, value) => (axis.warp(value) - axis.warp(axis.low)) / (axis.warp(axis.high) - axis.warp(axis.low));
  const xPx = (x) => EDGE.left + widthPx * share(across, x);
  const xOf = (event) => across.low + (across.high - across.low) * clamp((event.clientX - svg.getBoundingClientRect().left - EDGE.left) / widthPx, 0, 0.9999);

  // The legend gives each series' value at the cursor.
  function readAt(x) {
    filled(cursor, { x1: xPx(x), x2: xPx(x) }, []);
    legend.replaceChildren(...lines.filter((one) => one.name).map((one) => {
      const i = one.x ? indexAt(one.x, x + (own ? own.step(lines) : data.period_s) / 2) : periodAt(x) - data.first;
      const value = (one.floor && known(one.floor[i]) ? `${figure(one.floor[i])}–` : "") + figure(one.values[i]);
      const key = make("i", { class: one.style ?? "", style: `color: var(--${one.colour})` });
      return make("span", {}, key, `${one.name} `, make("b", {}, value));
    }));
  }
  const rest = () => readAt(own ? own.restAt(lines) : Math.min(view.timeS, across.high - 1e-3));

  function redraw() {
    [lines, drawn] = [chart.lines(), wanted()];
    widthPx = Math.max(svg.clientWidth - EDGE.left - EDGE.right, 1);
    [across, up] = own ? own.axes(lines) : [timeAxis(widthPx), linearAxis(largest(lines.map((one) => largest(one.values))))];
    const yPx = (y) => HEIGHT - EDGE.bottom - (HEIGHT - EDGE.top - EDGE.bottom) * share(up, y);
    unit.textContent = chart.unit();
    svg.replaceChildren(
      ...up.ticks.flatMap((y) => [
        draw("line", { x1: EDGE.left, x2: EDGE.left + widthPx, y1: yPx(y), y2: yPx(y), stroke: "var(--grid)" }),
        draw("text", { x: EDGE.left - 6, y: yPx(y) + 4, "text-anchor": "end" }, up.label(y)),
      ]),
      ...across.ticks.filter((x) => x <= across.high).map((x) => draw("text", { x: xPx(x), y: HEIGHT - 6, "text-anchor": "middle" }, across.label(x))),
      ...lines.filter((one) => !one.isHidden).map((one) => shapeOf(one, across, ([x, y]) => `${xPx(x).toFixed(1)},${yPx(y).toFixed(1)}`)),
      cursor,
    );
    rest();
  }

  $(chart.into ?? "charts").append(make("figure", { class: "card chart" }, make("h3", {}, chart.title, unit), legend, svg));
  redraw();
  svg.onpointermove = (event) => readAt(xOf(event));
  svg.onpointerleave = rest;
  if (!own) svg.onclick = (event) => change({ timeS: Math.min(xOf(event), data.end_s) });
  new ResizeObserver(() => requestAnimationFrame(redraw)).observe(svg.parentNode);
  watchers.push(() => (drawn === wanted() ? rest() : redraw()));
}

[...CHARTS, ...(profiled.length ? [HEIGHTS] : [])].forEach(addChart);
$("close-up").onchange = () => change({});
