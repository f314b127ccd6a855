// The header, the banners, and the panels of alarms, directives, power and totals.

import { actionButton, signIn, targetText } from "./actions.js";
import { keepToken, keptToken } from "./api.js";
import { classes, h } from "./dom.js";
import { NOTHING, clock, language, number, setLanguage, t } from "./language.js";
import { faultsOf, openParts } from "./marks.js";

const LANGUAGE_NAMES = { en: "English", "pt-BR": "Português" };
const RANK_SIGNS = { critical: "!!!", high: "!!", low: "!" };

function modeOf({ status, lost }) {
  if (!status || lost) return "unknown";
  if (!status.leading) return "standby";
  return status.mode === "live" && !status.sending ? "blocked" : status.mode;
}

export function header(state) {
  const { session, status } = state;
  const changeLanguage = (event) => {
    setLanguage(event.target.value);
    state.draw();
  };
  const signOut = () => {
    keepToken(null);
    sessionStorage.removeItem("operator");
    location.reload();
  };
  return [
    h("h1", null, state.line?.site ?? "metropace"),
    h("span", { id: "mode", class: modeOf(state) }, t(`mode.${modeOf(state)}`)),
    h("span", { class: "quiet" }, status && t("header.controller", { name: status.controller }), session?.demo && ` · ${t("header.demo")}`),
    h("span", { id: "clock", title: t("header.clock") }, clock(state.live?.time_s ?? null)),
    h("span", { id: "role" }, session && [t(`role.${session.role}`), session.name && ` ${session.name}`]),
    h("button", { id: "sign", onclick: keptToken() ? signOut : () => signIn(state) }, t(keptToken() ? "sign-out" : "sign-in")),
    h(
      "select", { id: "language", "aria-label": t("header.language"), onchange: changeLanguage },
      Object.entries(LANGUAGE_NAMES).map(([value, name]) => h("option", { value, selected: value === language }, name)),
    ),
  ];
}

export function banners(state) {
  const banner = (key, rank, n, extra) => h("p", { key, id: key, class: rank }, t(`banner.${key}`, { n: number(n) }), extra);
  const dismiss = h("button", { onclick: () => state.acted({ ...state.status, stored: true }) }, t("dismiss"));
  const trouble = () => {
    if (state.locked) return banner("sign-in", "low");
    if (state.lost) return banner("lost", "critical", state.silence_s);
    if (!state.live) return banner("connecting", "low");
    if (state.live.time_s === null) return banner("no-traffic", "high");
    return state.live.stale && banner("stale", "high", state.live.traffic_age_s);
  };
  return [trouble(), !state.stored && banner("not-stored", "high", null, dismiss)];
}

export function alarms(state) {
  const standing = state.status.alarms;
  const entry = ({ name, subject, rank, cause, since, acknowledged }) => {
    const title = [t(`alarm.${name}`, {}, name), subject].filter(Boolean).join(": ");
    const time = new Date(since * 1000).toLocaleTimeString("en-GB", { timeZone: state.line.timezone });
    return h(
      "li", { key: `${name} ${subject}`, "data-alarm": name, class: classes({ acknowledged }) },
      h("b", { class: `rank ${rank}` }, `${RANK_SIGNS[rank]} ${t(`rank.${rank}`)}`),
      h("span", null, h("b", null, title), h("small", { title: cause }, `${time} · ${cause}`)),
      acknowledged
        ? h("small", null, t("alarms.acknowledged"))
        : actionButton(state, "acknowledge", title, { action: "acknowledge", alarm: name, subject }),
    );
  };
  return [
    h("div", { class: "heading" }, h("h2", null, t("title.alarms")), h("span", null, standing.length || t("alarms.none"))),
    h("ul", { class: "scroll" }, standing.map(entry)),
  ];
}

export function inForce(state) {
  const { status, line } = state;
  const entry = (text, name, body, subject = text) => h("li", { key: text }, h("span", null, text), actionButton(state, name, subject, body));
  const scope = ({ line: whole, stops, trains }, key, action) =>
    [...(whole ? [{ line: true }] : []), ...stops.map((stop) => ({ stop })), ...trains.map((train) => ({ train }))].map((target) =>
      entry(t(key, { target: targetText(target) }), action, { action, ...target }, targetText(target)),
    );
  const limit = ({ substation, limit_kw }) =>
    entry(t("force.limit", { target: substation ?? t("target.line"), kw: number(limit_kw) }), "lift", {
      action: "power-limit", substation, limit_kw: null,
    });
  const restriction = ({ track, start_m, end_m, speed_km_h }) =>
    entry(t("force.restriction", { track, start: start_m, end: end_m, speed: number(speed_km_h) }), "remove", {
      action: "restriction", track, start_m, end_m, speed_km_h: null,
    });
  const aim = line.limits.has_timetable ? (status.aim ?? line.limits.aim) : "headway";
  const aims = { aim: t(`aim.${aim}`), priority: number(status.energy_priority ?? line.limits.energy_priority, 2) };
  return [
    h("div", { class: "heading" }, h("h2", null, t("title.in-force")), h("span", null, t("force.aims", aims))),
    h(
      "ul", { class: "scroll" },
      scope(status.held, "force.held", "release"),
      scope(status.taken_over, "force.taken-over", "hand-back"),
      status.power_limits.map(limit),
      status.restrictions.map(restriction),
    ),
    h("p", { class: "quiet" }, h("small", null, t("note.standing"))),
  ];
}

export function power(state) {
  const [ats, ...links] = state.live.links;
  const cell = (abnormal, kind, text) => h("td", { class: classes({ [kind]: true, abnormal }) }, abnormal && "! ", text);
  const linkCell = (link, fault) => {
    const text = link.connected ? fault || t("link.up") : t("link.down");
    const age = link.age_s === null ? "" : ` · ${number(link.age_s)} s`;
    const abnormal = !link.connected || fault;
    return h("td", { class: classes({ abnormal }), title: `${link.name}: ${link.protocol} ${link.error}` }, text + age);
  };
  const rows = state.live.substations.map((reading) => {
    const faults = faultsOf(reading, state);
    let breaker = reading.breaker_closed === null ? NOTHING : t(reading.breaker_closed ? "breaker.closed" : "breaker.open");
    if (faults.partlyOpen && !faults.open) breaker = `${t("breaker.open")}: ${openParts(reading).join(", ")}`;
    // Of several links, the row shows one that is down, or else the one with the oldest value.
    const [link] = links
      .filter((each) => reading.links.includes(each.name))
      .sort((one, other) => one.connected - other.connected || other.age_s - one.age_s);
    const row = h(
      "tr", { key: reading.name, "data-substation": reading.name, class: classes({ unsure: faults.unsure }) },
      h("td", { title: reading.name }, reading.name),
      cell(faults.voltage, "number", number(reading.voltage_v)),
      cell(faults.power, "number", number(reading.power_kw)),
      cell(faults.open || faults.partlyOpen, "breaker", breaker),
      linkCell(link, faults.unsure && t(`quality.${reading.quality}`)),
    );
    return { row, urgent: faults.unsure || faults.open || faults.partlyOpen };
  });
  const heading = (text, kind) => h("th", { class: kind }, text);
  return [
    h(
      "table", null,
      h("thead", null, h("tr", null, heading(t("substation")), heading("V", "number"), heading("kW", "number"), heading(t("breaker")), heading(t("link")))),
      h("tbody", null, rows.sort((one, other) => other.urgent - one.urgent).map(({ row }) => row)),
      h("tfoot", null, h("tr", null, h("td", { colspan: 4 }, `ATS (${ats.protocol})`), linkCell(ats, state.live.stale && t("quality.stale")))),
    ),
    !rows.length && h("p", { class: "quiet" }, t("link.none")),
  ];
}

export function totals({ live, line, status }) {
  const sums = live.totals;
  const known = new Map(live.substations.filter((each) => each.quality === "good").map((each) => [each.name, each.power_kw]));
  const powers_kw = line.substations.filter((each) => each.in_service).map((each) => known.get(each.name));
  const whole = powers_kw.length && powers_kw.every(Number.isFinite);
  const figure = (label, value, unit, title) => h("div", { title }, h("small", null, label), h("b", null, value), ` ${unit}`);
  const share = (key, percent) => h("p", null, h("b", null, number(percent, 1)), ` % ${t(key)}`);
  const punctual = h(
    "div", { id: "punctual", title: t("totals.punctual.note", { n: sums.departures }) },
    h("small", null, t("totals.punctual", { n: line.limits.late_s })),
    (status.sending || !line.limits.has_timetable) && share("legend.plan", sums.punctual_percent),
    line.limits.has_timetable && share("legend.timetable", sums.timetable_punctual_percent),
  );
  return [
    figure(t("totals.power"), number(whole ? powers_kw.reduce((sum, each) => sum + each) / 1e3 : null, 1), "MW"),
    figure(t("totals.energy", { n: number(sums.duration_s / 60) }), number(sums.energy_kwh), "kWh"),
    figure(t("totals.specific"), number(sums.energy_kwh_per_train_km, 1), "kWh"),
    punctual,
    figure(t("totals.headway"), number(sums.headway_deviation_rms_s, 1), "s", t("totals.headway.note")),
  ];
}
