// The timetable: a row for each vehicle, and a bar for each sortie.

const ROW_PX = 30;
const timetable = $("timetable");
let timetableAxis, timetableCursor, timetableRows;

function drawTimetable() {
  const leftPx = data.vehicles[0].name ? 90 : 8;
  const [widthPx, heightPx] = [Math.max(timetable.clientWidth - leftPx - 8, 1), ROW_PX * data.vehicles.length];
  const [first, end] = (timetableRows = shownRows());
  const axis = timeAxis(widthPx, [edgeS(first), end < series.count ? edgeS(end) : data.end_s]);
  const xPx = (timeS) => leftPx + widthPx * clamp((timeS - axis.low) / (axis.high - axis.low), 0, 1);
  const bar = (fromS, toS, y, height, more) => ({ x: xPx(fromS), width: Math.max(xPx(toS) - xPx(fromS), 1), y, height, ...more });
  const bars = data.sorties.filter((s) => s.returns_s >= axis.low && s.leaves_s <= axis.high).flatMap((s) => {
    const [top, colour] = [s.vehicle * ROW_PX, `var(--${colourOf(s.vehicle)})`];
    const rechargeS = s.has_left ? data.vehicles[s.vehicle].recharge_s : 0;
    const title = draw("title", {}, `Tour ${s.id}: ${clock(s.leaves_s)} to ${clock(s.returns_s)}${s.trouble && `; ${s.trouble}`}`);
    const recharge = draw("rect", bar(s.returns_s, s.returns_s + rechargeS, top + 12, 6, { fill: colour, opacity: 0.25 }));
    const out = draw("rect", bar(s.leaves_s, s.returns_s, top + 5, 20, { class: "sortie", rx: 1.5, fill: s.trouble ? "var(--bad)" : colour }), title);
    return rechargeS ? [recharge, out] : [out];
  });
  const label = (name) => (name.length > 13 ? `${name.slice(0, 12)}…` : name);
  timetableCursor = draw("line", { y1: 0, y2: heightPx, stroke: "var(--ink)" });
  timetableAxis = { xPx, timeS: (px) => axis.low + (axis.high - axis.low) * clamp((px - leftPx) / widthPx, 0, 1) };
  timetable.style.height = `${heightPx + 22}px`;
  timetable.replaceChildren(
    ...axis.ticks.flatMap((x) => [
      draw("line", { x1: xPx(x), x2: xPx(x), y1: 0, y2: heightPx, stroke: "var(--grid)" }),
      draw("text", { x: xPx(x), y: heightPx + 16, "text-anchor": "middle" }, axis.label(x)),
    ]),
    ...data.vehicles.map(({ name }, i) => draw("text", { class: "name", x: 0, y: i * ROW_PX + 19 }, label(name))),
    ...bars,
    timetableCursor,
  );
  followTimetable();
}

function followTimetable() {
  if (String(shownRows()) !== String(timetableRows)) return drawTimetable();
  filled(timetableCursor, { x1: timetableAxis.xPx(view.timeS), x2: timetableAxis.xPx(view.timeS) }, []);
}

const keyOf = (text, colour, style) => make("span", {}, make("i", { style: `color: var(--${colour}); ${style}` }), text);
$("timetable-key").append(
  keyOf("Out", "soft", "border-top-width: 10px"),
  ...(data.vehicles.some((vehicle) => vehicle.recharge_s) ? [keyOf("Recharging", "soft", "border-top-width: 5px; opacity: .3")] : []),
  ...(data.sorties.some((sortie) => sortie.trouble) ? [keyOf("Missed or cut short", "bad", "border-top-width: 10px")] : []),
);
timetable.onclick = (event) => jump({ timeS: timetableAxis.timeS(event.clientX - timetable.getBoundingClientRect().left) });
new ResizeObserver(() => requestAnimationFrame(drawTimetable)).observe(timetable.parentNode);
$("close-up").addEventListener("change", drawTimetable);
watchers.push(followTimetable);
