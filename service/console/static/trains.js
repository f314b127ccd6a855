// The list of trains, and the chosen one with its command and the reason for it.

import { actionButton, targetText } from "./actions.js";
import { classes, h } from "./dom.js";
import { NOTHING, clock, delay, number, reason, t } from "./language.js";
import { marksOf } from "./marks.js";

const where = (train) => (train.stop ? t(train.at_stop ? "train.at" : "train.to", { stop: train.stop }) : NOTHING);

function estimate({ uncertainty }) {
  if (!uncertainty) return null;
  const values = { m: number(uncertainty.position_m), s: number(uncertainty.arrival_s) };
  return t(uncertainty.departure_seen ? "train.estimated" : "train.presumed", values);
}

function why({ doubt, command }) {
  if (doubt) return t("doubt", { doubt: t(`doubt.${doubt}`, {}, doubt) });
  return command ? reason(command.reason) : NOTHING;
}

// While nothing is sent no train is given the plan, so only the timetable counts.
function delays(train, sending, { has_timetable }) {
  if (!has_timetable) return t("delay.by-spacing", { delay: delay(train.delay_s) });
  const byTimetable = t("delay.by-timetable", { delay: delay(train.timetable_delay_s) });
  return sending ? `${t("delay.by-plan", { delay: delay(train.delay_s) })}; ${byTimetable}` : byTimetable;
}

export function trainList(state) {
  const { sending } = state.status;
  const { has_timetable } = state.line.limits;
  const own = has_timetable ? "delay.plan" : "delay.spacing";
  const showsOwn = sending || !has_timetable;
  const row = (train) => {
    const { marks, sign } = marksOf(train, state);
    const selected = train.id === state.selected;
    return h(
      "tr",
      { key: train.id, "data-train": train.id, class: classes({ selected, ...marks }), onclick: () => state.select(train.id) },
      h("td", { title: train.id }, h("button", { "aria-pressed": String(selected) }, train.id), " ", h("b", null, sign)),
      showsOwn && h("td", { class: "number delay" }, delay(train.delay_s)),
      has_timetable && h("td", { class: classes({ number: true, timetable: true, delay: !sending }) }, delay(train.timetable_delay_s)),
      h("td", { title: where(train) }, where(train)),
      h("td", { title: why(train) }, why(train)),
    );
  };
  const headings = [
    h("th", null, t("train")),
    showsOwn && h("th", { class: "number", title: t(`${own}.note`) }, t(own)),
    has_timetable && h("th", { class: "number", title: t("delay.timetable.note") }, t("delay.timetable")),
    h("th", { class: "where" }, t("train.where")),
    h("th", null, t("train.why"), !state.status.sending && [" ", h("b", { class: "caution" }, t("command.not-sent"))]),
  ];
  return h(
    "table", null,
    h("thead", null, h("tr", null, headings)),
    h("tbody", null, state.live.trains.map(row)),
  );
}

export function chosenTrain(state) {
  const { selected, status, line } = state;
  if (selected === null) return [h("div", { class: "heading" }, h("h2", null, t("train"))), h("p", { class: "quiet" }, t("train.choose"))];
  const train = state.live.trains.find((each) => each.id === selected);
  const target = { train: selected };
  const button = (action) => actionButton(state, action, targetText(target), { action, ...target });
  const heading = h(
    "div", { class: "heading" },
    h("h2", null, targetText(target)),
    button(status.held.trains.includes(selected) ? "release" : "hold"),
    button(status.taken_over.trains.includes(selected) ? "hand-back" : "take-over"),
  );
  if (!train) return [heading, h("p", { class: "quiet" }, t("train.gone"))];
  const power = ["drawing", "regenerating"].includes(train.traction) && t("train.estimate", { kw: number(Math.abs(train.estimated_power_kw)) });
  const motion = [where(train), !train.at_stop && `${number(train.speed_km_h)} km/h`, t(`traction.${train.traction}`), power, estimate(train)];
  const entry = (key, attributes, ...content) => [h("dt", null, t(key)), h("dd", attributes, content)];
  return [
    heading,
    h(
      "dl", null,
      entry("train.where", null, motion.filter(Boolean).join(", ")),
      entry("train.delay", null, train.doubt ? NOTHING : delays(train, status.sending, line.limits)),
      entry("train.command", { title: t("command.levels", { n: line.limits.levels - 1 }) }, train.doubt ? NOTHING : commandText(train.command)),
      entry("train.why", { id: "why" }, why(train)),
    ),
  ];
}

// Only the parts of a command that have an effect are named.
function commandKey(command) {
  if (command.in_progress) return command.sets_level ? "command.running" : "command.running.departure";
  if (!command.sets_level) return "command.next.departure";
  return command.sets_departure ? "command.next" : "command.next.level";
}

function commandText(command) {
  if (!command) return t("command.none");
  const values = { ...command, time: clock(command.earliest_departure_s) };
  const text = t(commandKey(command), values);
  return [text, !command.sent && [" ", h("b", { class: "caution" }, t("command.not-sent"))]];
}
