// Every change goes through one dialog, which says what it will do and waits for a confirmation.

import { Refusal, call, keepToken } from "./api.js";
import { byId, h, render } from "./dom.js";
import { t } from "./language.js";

const FULL_CONTROLLERS = ["full", "full-ceiling"];
const HEEDED_ONLY_BY_FULL = ["aim", "energy-priority", "power-limit"];
const NEEDS_SENDING = ["hold", ...HEEDED_ONLY_BY_FULL];

// A choice's value is a part of the action's body.
function choice(label, name, options, chosen) {
  const option = ([text, part]) =>
    h("option", { value: JSON.stringify(part), selected: JSON.stringify(part) === JSON.stringify(chosen) }, text);
  const unchosen = chosen === undefined && h("option", { value: "" }, t("field.choose"));
  return h("label", null, t(label), h("select", { name, required: true }, unchosen, options.map(option)));
}

function amount(label, name, attributes) {
  return h("label", null, t(label), h("input", { name, type: "number", step: "any", required: true, ...attributes }));
}

const platforms = ({ line }) => line.stops.filter((stop) => stop.kind === "platform").map((stop) => stop.id);
const substations = ({ line }) => line.substations.map(({ name }) => [name, { substation: name }]);

export function targetText({ train, stop }) {
  return train ? t("train.named", { train }) : stop ? t("target.stop", { stop }) : t("target.line");
}

function target(state) {
  const trains = state.live.trains.map(({ id }) => ({ train: id }));
  const targets = [...trains, ...platforms(state).map((stop) => ({ stop })), { line: true }];
  return choice("field.target", "target", targets.map((each) => [targetText(each), each]));
}

const FIELDS = {
  mode: ({ status }) =>
    choice("action.mode", "mode", ["shadow", "live"].map((mode) => [t(`mode.${mode}`), { mode }]), { mode: status.mode }),
  hold: target,
  "take-over": target,
  aim: ({ status }) => {
    const aims = ["timetable", "headway"].map((aim) => [t(`aim.${aim}`), { aim }]);
    return choice("action.aim", "aim", [...aims, [t("site-setting"), { aim: null }]], { aim: status.aim });
  },
  "energy-priority": ({ status, line }) =>
    amount("action.energy-priority", "energy_priority", {
      min: 0, max: 1, required: false, value: status.energy_priority, placeholder: line.limits.energy_priority,
    }),
  "power-limit": (state) => [
    choice("field.target", "substation", [[t("target.line"), { substation: null }], ...substations(state)]),
    amount("field.limit_kw", "limit_kw", { min: 1 }),
  ],
  restriction: ({ line }) => [
    choice("field.track", "track", line.tracks.map(({ id, start_m, end_m }) => [`${id} (${start_m} – ${end_m} m)`, { track: id }])),
    amount("field.start_m", "start_m"),
    amount("field.end_m", "end_m"),
    amount("field.speed_km_h", "speed_km_h", { min: 1, max: 500 }),
  ],
};

const EVENT_FIELDS = {
  "door-hold": (state) => [
    choice("field.stop", "stop", platforms(state).map((stop) => [stop, { stop }])),
    amount("field.seconds", "hold_s", { min: 1, value: 120 }),
  ],
  "substation-trip": (state) => [
    choice("substation", "substation", substations(state)),
    amount("field.seconds", "duration_s", { min: 1, value: 120 }),
  ],
};

export function toolbar(state) {
  const offered = (name) => state.line.substations.length || !["power-limit", "substation-trip"].includes(name);
  const button = (name, fields, body) =>
    offered(name) && h("button", { "data-action": name, onclick: () => ask(state, name, fields(state), body) }, `${t(`action.${name}`)}…`);
  return [
    Object.entries(FIELDS).map(([action, fields]) => button(action, fields, { action })),
    state.session.demo && [
      h("span", { class: "apart" }, t("toolbar.demo")),
      Object.entries(EVENT_FIELDS).map(([kind, fields]) => button(kind, fields, { kind })),
    ],
  ];
}

// For an action whose every field is known.
export function actionButton(state, name, subject, body) {
  const onclick = () => ask(state, name, h("p", { class: "subject" }, subject), body);
  return h("button", { "data-action": name, onclick }, `${t(`action.${name}`)}…`);
}

function ask(state, name, fields, body) {
  const { line, session, status } = state;
  const operator = { name: "operator", required: true, maxlength: 200, value: sessionStorage.getItem("operator") };
  const content = [
    fields,
    h("p", null, t(`note.${name}`, { n: line.limits.command_lifetime_s })),
    NEEDS_SENDING.includes(name) && !status.sending && h("p", { class: "caution" }, t("note.not-sending")),
    HEEDED_ONLY_BY_FULL.includes(name) && !FULL_CONTROLLERS.includes(status.controller) && h("p", { class: "caution" }, t("note.only-full")),
    !session.name && h("label", null, t("field.operator"), h("input", operator)),
  ];
  open(t(`action.${name}`), content, "refused.viewer", async (form) => {
    const asked = { operator: session.name || form.elements.operator.value, do: { ...body } };
    for (const field of form.elements) {
      if (field.localName === "select") Object.assign(asked.do, JSON.parse(field.value));
      if (field.type === "number") asked.do[field.name] = field.value === "" ? null : field.valueAsNumber;
    }
    if (!session.name) sessionStorage.setItem("operator", asked.operator);
    const answer = await call(body.kind ? "demo/events" : "actions", asked);
    if (body.action) state.acted(answer);
  });
}

export function signIn(state) {
  const token = h("input", { name: "token", type: "password", required: true, autocomplete: "off" });
  const content = [h("p", null, t("sign-in.note")), h("label", null, t("field.token"), token)];
  open(t("sign-in"), content, "refused.token", async (form) => {
    const given = form.elements.token.value.trim();
    state.session = await call("session", undefined, given);
    keepToken(given);
  });
}

function open(title, content, forbidden, submit) {
  const dialog = byId("dialog");
  const onsubmit = async (event) => {
    event.preventDefault();
    const form = event.target;
    form.elements.confirm.disabled = true;
    try {
      await submit(form);
      if (form.isConnected) dialog.close();
    } catch (failure) {
      render(form.querySelector(".refusal"), refusalText(failure, forbidden));
      if (form.isConnected && !dialog.open) dialog.showModal(); // a refusal must not go unseen
    }
    form.elements.confirm.disabled = false;
  };
  dialog.replaceChildren();
  render(
    dialog,
    h(
      "form", { onsubmit },
      h("h2", { id: "dialog-title" }, title),
      content,
      h("p", { class: "refusal", role: "alert" }),
      h(
        "footer", null,
        h("button", { type: "button", name: "cancel", onclick: () => dialog.close() }, t("cancel")),
        h("button", { name: "confirm", class: "primary" }, t("confirm")),
      ),
    ),
  );
  dialog.showModal();
}

function refusalText(failure, forbidden) {
  if (!(failure instanceof Refusal)) return t("refused.no-answer");
  return [401, 403].includes(failure.status) ? t(forbidden) : t("refused", { cause: failure.message });
}
