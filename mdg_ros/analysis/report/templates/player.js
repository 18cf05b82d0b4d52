// The slider, the play button, and the words beside the map.

const slider = Object.assign($("time"), { min: startS, max: data.end_s });
const DOING = {
  driving: "is under way",
  waiting: "waits at a stop",
  paused: "is paused",
  returning: "is cut short, and returns",
};
let playing = null;

function describe() {
  const [vehicle, period] = [vehicleAt(view.timeS), periodAt(view.timeS)];
  const row = period - data.first;
  const levels = data.ids.map((_, sensor) => batteryAt(sensor, view.timeS)).filter(known);
  const sensing = row < data.charts.count ? `Sensors sense in period ${period}.` : "Sensing is over.";
  const isOut = vehicle.tour >= 0 && vehicle.activity !== "idle";
  const touring = isOut ? `Tour ${vehicle.tour} ${DOING[vehicle.activity] ?? vehicle.activity}.` : "The vehicle is idle.";
  slider.value = view.timeS;
  slider.setAttribute("aria-valuetext", clock(view.timeS, true));
  $("clock").textContent = clock(view.timeS, true);
  $("doing").replaceChildren(sensing, make("br"), touring);
  $("figures").replaceChildren(...terms([
    ["Vehicle at", `${vehicle.xy.map((m) => m.toFixed(1)).join(", ")} m`],
    ["In its range", plural(data.xy.filter((xy) => apart(xy, vehicle.xy) <= data.sink_range_m).length, "sensor")],
    ["Sun", figure(data.charts.sun_w_m2[row], "W/m²")],
    ["Planned fair share", figure(scaled(data.charts.planned_share, 100)[row], "%")],
    ["Lowest battery", figure(levels.length ? smallest(levels) : null, "J")],
  ]));
}

function play(before) {
  playing = requestAnimationFrame((now) => {
    // While the vehicle stands at the depot there is little to see.
    const hurry = vehicleAt(view.timeS).activity === "idle" ? 10 : 1;
    const stepS = clamp((now - before) / 1000, 0, 0.2) * Number($("pace").value) * hurry;
    const nextPeriodS = (periodAt(view.timeS) + 1) * data.period_s;
    change({ timeS: Math.min(view.timeS + stepS, hurry > 1 ? nextPeriodS : Infinity, data.end_s) });
    if (view.timeS < data.end_s) play(now);
    else toggle();
  });
}

function toggle() {
  $("play").setAttribute("aria-label", playing ? "Play" : "Pause");
  if (playing) {
    cancelAnimationFrame(playing);
    playing = null;
  } else {
    if (view.timeS >= data.end_s) view.timeS = startS;
    play(performance.now());
  }
}

// The page opens on something worth seeing: two thirds into one of the longest tours, while
// sensors still sense and their batteries differ most.
function opening() {
  const tours = data.charts.driven_m.slice(0, Math.max(data.charts.count - 1, 1));
  const driven = tours.map((m, row) => (row % data.stride ? 0 : Math.round(m)));
  const { least, most } = data.charts.battery_j;
  const longM = 0.9 * largest(driven);
  const spread = driven.map((m, row) => (m >= longM ? most[row + 1] - least[row + 1] : null));
  const tour = data.first + spread.indexOf(largest(spread));
  const times = data.track.time_s.filter((_, i) => tour >= 0 && data.track.tour[i] === tour);
  return times.length ? times[0] + (2 / 3) * (times.at(-1) - times[0]) : data.end_s;
}

const usualPace = roundStep(Math.max(largest(data.charts.driven_m) / data.speed_mps / 12, 1));
for (const factor of [0.2, 1, 5, 25]) {
  const pace = usualPace * factor;
  $("pace").append(new Option(`${figure(pace)}×`, pace, false, factor === 1));
}
for (const [timeS, level, text] of data.events.filter(([timeS]) => timeS >= startS)) {
  const left = (100 * (timeS - startS)) / (data.end_s - startS);
  $("marks").append(make("i", { class: `level-${level}`, style: `left: ${left}%`, title: text }));
}
for (const button of document.querySelectorAll(".when")) {
  const timeS = Number(button.dataset.time);
  button.textContent = clock(timeS);
  button.onclick = () => jump({ timeS: clamp(timeS, startS, data.end_s) });
}
slider.oninput = () => change({ timeS: Number(slider.value) });
slider.onkeydown = (event) => {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!direction) return;
  event.preventDefault(); // the browser's own step would leap whole tours
  change({ timeS: clamp(view.timeS + (direction * usualPace) / 5, startS, data.end_s) });
};
for (const button of document.querySelectorAll(".skip")) {
  const stepS = button.dataset.periods * data.stride * data.period_s;
  button.onclick = () => change({ timeS: clamp(view.timeS + stepS, startS, data.end_s) });
}
$("play").onclick = toggle;
watchers.push(describe);
change({ timeS: opening() });
