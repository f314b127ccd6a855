// The time-distance diagram of one corridor. Lines join calls: what happens between two stops is not drawn.

import { classes, h } from "./dom.js";
import { clock, shortened, t } from "./language.js";

const TICK_S = 300;
const KINDS = ["plan", "past", "forecast"];

export function diagramHeading(state) {
  const sample = (kind) => h("svg", { width: 26, height: 8 }, h("path", { class: kind, d: "M0,4H26" }));
  const named = (kind) => (kind === "plan" && !state.status.sending ? "timetable" : kind);
  const option = (stations, index) => h("option", { value: index }, `${stations[0].name} – ${stations.at(-1).name}`);
  return [
    h("h2", null, t("title.diagram")),
    KINDS.map((kind) => h("span", null, sample(kind), " ", t(`legend.${named(kind)}`))),
    state.line.corridors.length > 1 &&
      h(
        "select",
        { "aria-label": t("diagram.corridor"), onchange: (event) => state.show(Number(event.target.value)) },
        state.line.corridors.map(option),
      ),
  ];
}

export function diagram(state, width, height, em) {
  const { line, live, diagram: view } = state;
  const stations = line.corridors[state.corridor];
  if (!stations || !view || view.time_s === null || live.time_s === null) return null;
  const [left, right, top, bottom] = [9.5 * em, width - em, 1.5 * em, height - 1.8 * em];
  const [first_m, last_m] = [stations[0].distance_m, stations.at(-1).distance_m];
  const x = (time_s) => left + ((time_s - view.from_s) / (view.to_s - view.from_s)) * (right - left);
  const y = (at_m) => top + ((at_m - first_m) / (last_m - first_m)) * (bottom - top);
  const levels = new Map(stations.map((each) => [each.name, y(each.distance_m)]));
  const stops = new Map(line.stops.map((stop) => [stop.id, levels.get(stop.station)]));
  const trains = new Map(live.trains.map((train) => [train.id, train]));
  const now = x(view.time_s);

  const paths = (each) => {
    const train = trains.get(each.train);
    const points = (calls) =>
      calls.flatMap((call) => [call.arrival_s, call.departure_s ?? call.arrival_s].map((at_s) => [x(at_s), stops.get(call.stop)]));
    const here = view.places.get(each.train);
    const present = here ? [[now, levelOf(here, stops)]] : [];
    const ahead = points(each.forecast).filter(([at]) => at >= now);
    const flags = { late: train?.delay_s >= line.limits.late_s, selected: each.train === state.selected };
    return h(
      "g",
      { key: each.train, class: classes({ paths: true, ...flags }), onclick: () => state.select(each.train) },
      h("title", null, t("train.named", { train: each.train })),
      h("path", { class: "plan", d: joined(points(each.plan)) }),
      h("path", { class: "past", d: joined([...points(each.past), ...present]) }),
      h("path", { class: "forecast", d: joined([...present, ...ahead]) }),
      Number.isFinite(present[0]?.[1]) && h("text", { x: now + 4, y: present[0][1] }, shortened(each.train, 8)),
    );
  };

  const ticks = [];
  for (let at_s = Math.ceil(view.from_s / TICK_S) * TICK_S; at_s <= view.to_s; at_s += TICK_S) ticks.push(at_s);
  return h(
    "svg",
    { width, height, role: "img", "aria-label": t("title.diagram") },
    h("clipPath", { id: "plot" }, h("rect", { x: left, y: 0, width: Math.max(0, right - left), height })),
    h("path", {
      class: "grid",
      d: [...[...levels.values()].map((at) => `M${left},${at}H${right}`), ...ticks.map((at_s) => `M${x(at_s)},${top}V${bottom}`)].join(""),
    }),
    h("g", { class: "stations" }, spaced([...levels], 0.95 * em).map(([name, at]) => h("text", { x: left - 6, y: at }, shortened(name, 18)))),
    h("g", null, ticks.filter((at_s) => x(at_s) < width - 1.5 * em).map((at_s) => h("text", { x: x(at_s), y: bottom + em }, clock(at_s).slice(0, 5)))),
    h("path", { class: "now", d: `M${now},${top}V${bottom}` }),
    h("text", { x: now, y: 0.5 * em }, t("diagram.now")),
    h("g", { "clip-path": "url(#plot)" }, view.trains.map(paths)),
  );
}

// Not a number off the corridor.
function levelOf(train, stops) {
  const to = stops.get(train.stop);
  return train.at_stop ? to : to + (1 - train.share) * (stops.get(train.from_stop) - to);
}

// A point off the corridor breaks the line.
function joined(points) {
  const drawn = (point) => Number.isFinite(point?.[1]);
  return points
    .map((point, index) => (drawn(point) ? `${drawn(points[index - 1]) ? "L" : "M"}${point.map((at) => at.toFixed(1))}` : ""))
    .join("");
}

// The labels that have room, always with both ends.
function spaced(labels, least_px) {
  let last = -Infinity;
  return labels.filter(([, at], index) => {
    const fits = index === labels.length - 1 || (at - last >= least_px && labels.at(-1)[1] - at >= least_px);
    if (fits) last = at;
    return fits;
  });
}
