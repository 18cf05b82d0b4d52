// Tables that sort and filter, and show their rows a page at a time.

const PAGE = 100;
const collator = new Intl.Collator("en", { numeric: true });
const fixed = (decimals) => (value) => (known(value) ? value.toFixed(decimals) : "–");
const counted = (value) => (known(value) ? whole.format(value) : "–");
const time = (value) => (known(value) ? clock(value, true) : "–");

// The last column says in words what went wrong. A column of text has no `show`.
function addTable(id, { noun, columns, isTrouble, choose }) {
  const all = columns[0].values.map((_, row) => row);
  const search = make("input", { type: "search", placeholder: "Filter", "aria-label": `Filter the ${noun}s` });
  const onlyTrouble = make("input", { type: "checkbox" });
  const [count, body, more] = [make("span"), make("tbody"), make("button", { class: "more" }, "Show more")];
  const texts = columns.filter((column) => !column.show);
  let order = [...all].sort((a, b) => isTrouble(b) - isTrouble(a));
  let shown = PAGE;

  function refresh() {
    const sought = search.value.trim().toLowerCase();
    const matches = (row) => texts.some(({ values }) => String(values[row]).toLowerCase().includes(sought));
    const rows = order.filter((row) => matches(row) && (!onlyTrouble.checked || isTrouble(row)));
    count.textContent = (rows.length < all.length ? `${figure(rows.length)} of ` : "") + plural(all.length, noun);
    more.hidden = rows.length <= shown;
    body.replaceChildren(...rows.slice(0, shown).map((row) => {
      const cells = columns.map(({ values, show }) => make("td", { class: show ? "" : "text" }, (show ?? String)(values[row])));
      return Object.assign(make("tr", { class: isTrouble(row) ? "trouble" : "" }, ...cells), { onclick: () => choose(row) });
    }));
  }

  const heads = columns.map(({ name, unit = "", values, show }) => {
    const head = make("th", { class: show ? "" : "text" }, make("button", {}, make("span", {}, name), make("small", {}, unit)));
    head.onclick = () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of heads) other.removeAttribute("aria-sort");
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = show ? (a, b) => a - b : collator.compare;
      order = [...all].sort((a, b) => sign * compare(values[a], values[b]));
      refresh();
    };
    return head;
  });
  search.oninput = onlyTrouble.onchange = refresh;
  more.onclick = () => {
    shown *= 2;
    refresh();
  };
  const troubled = all.filter(isTrouble).length;
  const filters = troubled ? [search, make("label", {}, onlyTrouble, ` Only the ${figure(troubled)} with trouble`)] : [search];
  $(id).append(
    make("div", { class: "tools" }, ...filters, count),
    make("div", { class: "rows" }, make("table", {}, make("thead", {}, make("tr", {}, ...heads)), body), more),
  );
  refresh();
}

const { sensors, stops } = data;
const troubles = data.ids.map((_, i) => [
  silent.has(i) && "never heard",
  late.has(i) && "late",
  !known(sensors.alive[i]) && "sent no state",
  sensors.alive[i] === 0 && "down",
  !silent.has(i) && sensors.starved[i] && `nothing for ${plural(sensors.starved[i], "period")}`,
  sensors.brownouts[i] && plural(sensors.brownouts[i], "brownout"),
  sensors.lost_kbit[i] && "lost data",
].filter(Boolean).join(", "));

addTable("sensors", {
  noun: "sensor",
  isTrouble: (row) => (silent.has(row) ? 2 : troubles[row] !== ""), // the silent sort first
  choose: (row) => jump({ sensor: row }),
  columns: [
    { name: "Sensor", values: data.ids },
    { name: "Fair share", unit: "%", values: scaled(sensors.fair_share, 100), show: fixed(1) },
    { name: "Oldest", unit: ageUnit, values: scaled(sensors.oldest_s, ageFactor), show: fixed(1) },
    { name: "Sensed", unit: "kbit", values: sensors.sensed_kbit, show: counted },
    { name: "Delivered", unit: "kbit", values: sensors.delivered_kbit, show: counted },
    { name: "Holds", unit: "kbit", values: sensors.buffered_kbit, show: counted },
    { name: "Lost", unit: "kbit", values: sensors.lost_kbit, show: counted },
    { name: "Fair rate", unit: "kbit/s", values: sensors.fair_kbps, show: figure },
    { name: "Mean age", unit: ageUnit, values: scaled(sensors.age_s, ageFactor), show: fixed(1) },
    { name: "Lowest", unit: "battery, J", values: sensors.least_j, show: fixed(1) },
    { name: "Last", unit: "battery, J", values: data.final_battery_j, show: fixed(1) },
    { name: "Trouble", values: troubles },
  ],
});

const ofSorties = (pick) => data.sorties.map(pick);
addTable("sorties", {
  noun: "sortie",
  isTrouble: (row) => data.sorties[row].trouble !== "",
  choose: (row) => jump({ timeS: clamp((data.sorties[row].leaves_s + data.sorties[row].returns_s) / 2, startS, data.end_s) }),
  columns: [
    { name: "Tour", values: ofSorties((s) => s.id) },
    ...(data.vehicles[0].name ? [{ name: "Vehicle", values: ofSorties((s) => data.vehicles[s.vehicle].name) }] : []),
    { name: "Left", values: ofSorties((s) => (s.has_left === false ? null : s.leaves_s)), show: time },
    { name: "Back", values: ofSorties((s) => (s.has_left ? s.returns_s : null)), show: time },
    { name: "Out", unit: "min", values: ofSorties((s) => (s.has_left ? (s.returns_s - s.leaves_s) / 60 : null)), show: fixed(1) },
    { name: "Driven", unit: "m", values: ofSorties((s) => s.travel_m), show: counted },
    { name: "Sensors", unit: "to visit", values: ofSorties((s) => s.sensors), show: counted },
    { name: "Outcome", values: ofSorties((s) => s.trouble || "as planned") },
  ],
});

const ifReached = (values) => values.map((value, row) => (stops.reached[row] ? value : null));
addTable("stops", {
  noun: "stop",
  isTrouble: (row) => !stops.reached[row] || stops.reason[row] !== "",
  choose: (row) => jump({ timeS: clamp(ifReached(stops.arrival_s)[row] ?? stops.planned_arrival_s[row], startS, data.end_s) }),
  columns: [
    { name: "Tour", values: stops.tour },
    { name: "Stop", values: stops.number, show: String },
    { name: "East", unit: "m", values: stops.x_m, show: fixed(1) },
    { name: "North", unit: "m", values: stops.y_m, show: fixed(1) },
    { name: "Arrival", unit: "planned", values: stops.planned_arrival_s, show: time },
    { name: "Arrival", unit: "actual", values: ifReached(stops.arrival_s), show: time },
    { name: "Wait", unit: "planned, s", values: stops.planned_wait_s, show: fixed(1) },
    { name: "Wait", unit: "actual, s", values: ifReached(stops.wait_s), show: fixed(1) },
    { name: "Off by", unit: "m", values: ifReached(stops.error_m), show: fixed(2) },
    { name: "Outcome", values: stops.reason.map((why, row) => (stops.reached[row] ? "made" : "missed") + (why && `: ${why}`)) },
  ],
});
