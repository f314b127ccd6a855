// What is abnormal about a train or a substation, and the signs that say so without colour.

export const SIGNS = { drawing: "▲", regenerating: "▼", held: "■", takenOver: "◆", doubted: "?" };

export const covers = (scope, train) => scope.line || scope.trains.includes(train.id) || scope.stops.includes(train.stop);

export function marksOf(train, { line, status }) {
  const takenOver = covers(status.taken_over, train);
  const marks = {
    late: train.delay_s >= line.limits.late_s,
    held: !takenOver && covers(status.held, train),
    takenOver,
    doubted: train.doubt !== null,
  };
  const state = ["doubted", "takenOver", "held"].find((name) => marks[name]);
  return { marks, sign: SIGNS[state ?? train.traction] ?? "" };
}

export const openParts = (reading) => [...reading.open_rectifiers, ...reading.open_feeders];

export function faultsOf(reading, { line, status }) {
  const site = line.substations.find((each) => each.name === reading.name);
  const limits = status.power_limits.filter((each) => each.substation === reading.name);
  const limit_kw = Math.min(site?.limit_kw ?? Infinity, ...limits.map((each) => each.limit_kw));
  const { lowest_v, highest_v } = line.limits;
  const volts = reading.voltage_v;
  return {
    unsure: reading.quality !== "good",
    open: reading.breaker_closed === false && site?.in_service !== false,
    partlyOpen: openParts(reading).length > 0,
    voltage: volts !== null && (volts < (lowest_v ?? -Infinity) || volts > (highest_v ?? Infinity)),
    power: reading.power_kw > limit_kw,
  };
}
