// The line, not to scale. Trains run to the left on the upper rail of a row, and to the right on the lower.

import { classes, h } from "./dom.js";
import { delay, number, shortened, t } from "./language.js";
import { SIGNS, faultsOf, marksOf } from "./marks.js";

const LEAST_COLUMN_PX = 30;
const LETTER_EM = 0.54;
const NAME_LETTERS = 5; // of a train

export function legend() {
  const entry = (sign, key) => h("span", null, h("b", null, sign), " ", t(key));
  return [
    h("h2", null, t("title.line")),
    entry(SIGNS.drawing, "traction.drawing"),
    h("span", null, entry(SIGNS.regenerating, "traction.regenerating"), " ", t("legend.estimated")),
    entry(SIGNS.held, "legend.held"),
    entry(SIGNS.takenOver, "legend.taken-over"),
    entry(SIGNS.doubted, "legend.doubted"),
    entry("S", "legend.substation"),
  ];
}

export function schematic(state, room_px, em) {
  const { line } = state;
  const grid = gridOf(line, room_px, em);
  const rails = line.legs.map((leg) => rail(grid, leg));
  return h(
    "svg",
    { width: grid.width, height: grid.height, role: "group", "aria-label": t("title.line") },
    h("path", { class: "rail", d: [...new Set(rails.map((ends) => `M${ends.join("L")}`))].join("") }),
    h("path", { class: "grid", d: line.stations.map((each) => `M${grid.x(each)},${grid.y(each, -1)}v${grid.gauge}`).join("") }),
    h("g", null, line.stations.map((each) => station(grid, each))),
    h("g", null, state.live.restrictions.map((each) => restriction(grid, line, each))),
    h("g", null, line.stops.filter((stop) => stop.kind === "platform").map((stop) => platformMark(grid, state, stop))),
    h("g", null, line.substations.filter((each) => each.place).map((each) => substation(grid, state, each))),
    h("g", null, trains(grid, state)),
  );
}

function gridOf(line, room_px, em) {
  const columns = line.stops.map((stop) => stop.column);
  const [first, span] = [Math.min(...columns), Math.max(...columns) - Math.min(...columns) || 1];
  const margin = 4.2 * em;
  const column = Math.max(LEAST_COLUMN_PX, (room_px - 2 * margin) / span);
  const tiers = column > 7 * em ? 1 : column > 3.6 * em ? 2 : 3; // of station names, so that they have room
  const gauge = (tiers === 1 ? 4.4 : 2.1 + tiers * 0.95) * em;
  const roomy = line.substations.length * 10 * em < column * span;
  const pitch = gauge + (roomy ? 7 : 5.1) * em;
  return {
    em, column, tiers, gauge, roomy,
    stops: new Map(line.stops.map((stop) => [stop.id, stop])),
    legs: line.legs,
    width: Math.floor(column * span + 2 * margin),
    height: Math.ceil(pitch * (1 + Math.max(...line.stops.map((stop) => stop.row)))),
    x: (place) => margin + (place.column - first) * column,
    y: (place, heading) => 2.1 * em + place.row * pitch + (gauge * (1 + heading)) / 2,
  };
}

const headingOf = (grid, from, to) => (grid.stops.get(to).column < grid.stops.get(from).column ? -1 : 1);

// Both ends of a leg. Beyond the platforms the two rails meet.
function rail(grid, { from_stop, to_stop }) {
  const heading = headingOf(grid, from_stop, to_stop);
  return [from_stop, to_stop].map((id) => {
    const stop = grid.stops.get(id);
    return [grid.x(stop), grid.y(stop, stop.kind === "platform" ? heading : 0)];
  });
}

const along = ([start, end], share) => start.map((value, axis) => value + share * (end[axis] - value));

function station(grid, place) {
  const { em, tiers } = grid;
  const x = grid.x(place);
  const size = tiers === 1 ? 1 : 0.82;
  const tier = (((Math.round(place.column) % tiers) + tiers) % tiers) - (tiers - 1) / 2;
  const room = Math.min(grid.column * tiers - 4, 2 * x, 2 * (grid.width - x));
  const platform = (heading) =>
    h("rect", { class: "platform", x: x - 0.6 * em, y: grid.y(place, heading) - 0.3 * em, width: 1.2 * em, height: 0.6 * em });
  return h(
    "g", { class: "station" },
    h("title", null, place.name),
    platform(-1),
    platform(1),
    h(
      "text", { x, y: grid.y(place, 0) + tier * 0.95 * em, "font-size": size * em },
      shortened(place.name, Math.floor(room / (size * em * LETTER_EM))),
    ),
  );
}

function platformMark(grid, { status }, stop) {
  const takenOver = status.taken_over.stops.includes(stop.id);
  if (!takenOver && !status.held.stops.includes(stop.id)) return null;
  const leg = grid.legs.find((each) => each.from_stop === stop.id);
  const heading = leg ? headingOf(grid, stop.id, leg.to_stop) : 1;
  return h(
    "text", { class: "directed", x: grid.x(stop) + heading * 2.6 * grid.em, y: grid.y(stop, heading) },
    takenOver ? SIGNS.takenOver : SIGNS.held,
  );
}

function restriction(grid, line, { track, start_m, end_m, speed_km_h }) {
  const stretches = line.legs.filter((leg) => leg.track === track).flatMap((leg) => {
    const shares = [start_m, end_m].map((at_m) => Math.min(1, Math.max(0, (at_m - leg.from_m) / (leg.to_m - leg.from_m))));
    return shares[0] === shares[1] ? [] : [shares.map((share) => along(rail(grid, leg), share))];
  });
  if (!stretches.length) return null;
  const [x, y] = along(stretches[0], 0.5);
  return h(
    "g", { class: "restriction" },
    h("path", { d: stretches.map((ends) => `M${ends.join("L")}`).join("") }),
    h("text", { x, y: y - 0.9 * grid.em }, `${number(speed_km_h)} km/h`),
  );
}

function substation(grid, state, { name, place }) {
  const reading = state.live.substations.find((each) => each.name === name);
  const faults = reading ? faultsOf(reading, state) : {};
  const { em } = grid;
  const [x, rail_y] = [grid.x(place), grid.y(place, 1)];
  const y = rail_y + (grid.roomy ? 2.6 : 2.35) * em;
  const fault = faults.unsure ? t(`quality.${reading.quality}`) : (faults.open || faults.partlyOpen) && t("breaker.open");
  const values = reading && `${number(reading.voltage_v)} V · ${number(reading.power_kw)} kW`;
  const abnormal = Object.values(faults).some(Boolean);
  return h(
    "g", { class: classes({ substation: true, abnormal }) },
    h("title", null, [name, fault || values].filter(Boolean).join(": ")),
    h("path", { d: `M${x},${rail_y + (faults.open ? em : 0)}V${y}` }),
    h("circle", { cx: x, cy: y, r: (grid.roomy || abnormal ? 0.55 : 0.42) * em }),
    h("text", { class: "sign", x, y }, abnormal ? "!" : "S"),
    grid.roomy && h("text", { x, y: y + 1.2 * em }, shortened(name, fault ? 10 : 18), fault && ` · ${fault}`),
  );
}

function trains(grid, state) {
  const placed = state.live.trains.filter((train) => grid.stops.has(train.stop)).map((train) => place(grid, train));
  const letters = Math.min(NAME_LETTERS, Math.max(2, ...placed.map(({ train }) => train.id.length)));
  const width = (letters * 0.6 + 2) * grid.em;
  // Trains that would hide each other, as in a terminus with several berths, are drawn side by side.
  const shown = [];
  for (const each of [...placed].sort((one, other) => one.x - other.x)) {
    for (const other of shown) {
      if (Math.abs(other.y - each.y) < grid.em) each.x = Math.max(each.x, other.x + width + 1);
    }
    shown.push(each);
  }
  return placed.map((each) => symbol(grid, state, each, width));
}

function place(grid, train) {
  const coming = train.from_stop && { from_stop: train.from_stop, to_stop: train.stop };
  const going = train.at_stop && train.next_stop && { from_stop: train.stop, to_stop: train.next_stop };
  const leg = going || coming || grid.legs.find((each) => each.to_stop === train.stop);
  const stop = grid.stops.get(train.stop);
  if (!leg) return { train, heading: 1, x: grid.x(stop), y: grid.y(stop, 0) };
  const [x, y] = along(rail(grid, leg), going ? 0 : train.share);
  return { train, heading: headingOf(grid, leg.from_stop, leg.to_stop), x, y };
}

function symbol({ em }, state, { train, heading, x, y }, width) {
  const { marks, sign } = marksOf(train, state);
  const [nose, side] = [(heading * width) / 2, 0.72 * em];
  const neck = nose - heading * 0.5 * em;
  const name = train.id.length > NAME_LETTERS ? `…${train.id.slice(1 - NAME_LETTERS)}` : train.id;
  return h(
    "g",
    {
      key: train.id,
      "data-train": train.id,
      class: classes({ train: true, [train.traction]: true, selected: train.id === state.selected, ...marks }),
      transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})`,
      onclick: () => state.select(train.id),
    },
    h("title", null, t("train.named", { train: train.id })),
    h("path", { d: `M${-nose},${-side}H${neck}L${nose},0L${neck},${side}H${-nose}Z` }),
    h("text", { class: "name", x: -heading * 0.15 * em }, name, sign && h("tspan", { dx: 2 }, sign)),
    Math.abs(train.delay_s) >= 5 && h("text", { class: "delay", y: heading * 1.4 * em }, delay(train.delay_s)),
  );
}
