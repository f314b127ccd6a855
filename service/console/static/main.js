// Polls the daemon and draws the page.

import { signIn, toolbar } from "./actions.js";
import { Refusal, call, keepToken, keptToken, takeTokenFromAddress } from "./api.js";
import { diagram, diagramHeading } from "./diagram.js";
import { byId, render } from "./dom.js";
import { language } from "./language.js";
import { alarms, banners, header, inForce, power, totals } from "./panels.js";
import { legend, schematic } from "./schematic.js";
import { chosenTrain, trainList } from "./trains.js";

const POLL_MS = 1000;
const LOST_S = 3; // without an answer
const DIAGRAM_POLLS = 3;

const state = {
  session: null, line: null, live: null, status: null, diagram: null,
  selected: null, corridor: 0, stored: true, locked: false, lost: false, silence_s: 0,
  draw,
  select(train) {
    state.selected = train;
    draw();
  },
  show(corridor) {
    state.corridor = corridor;
    draw();
  },
  acted(answer) {
    actions += 1;
    [state.status, state.stored] = [answer, answer.stored];
    draw();
  },
};
let [polls, actions, answered_ms, interrupted] = [0, 0, performance.now(), true];

async function refresh() {
  // The daemon may have come back with another site, or other tokens.
  if (interrupted) [state.session, state.line] = await Promise.all([call("session"), call("line")]);
  const actionsBefore = actions;
  const due = polls++ % DIAGRAM_POLLS === 0 || interrupted;
  const [live, status, paths] = await Promise.all([call("live"), call("status"), due && call("diagram")]);
  if (paths) state.diagram = { ...paths, places: placesOf(live) };
  if (actions === actionsBefore) state.status = status;
  Object.assign(state, { live, locked: false });
  [answered_ms, interrupted] = [performance.now(), false];
}

const placesOf = (live) => new Map(live.trains.filter((train) => !train.doubt).map((train) => [train.id, train]));

async function poll() {
  const token = keptToken();
  try {
    await refresh();
  } catch (failure) {
    interrupted = true;
    if (failure instanceof Refusal && failure.status === 401 && token === keptToken()) shutOut();
  }
  setTimeout(poll, POLL_MS);
  draw();
}

function shutOut() {
  answered_ms = performance.now();
  if (!state.locked && !byId("dialog").open) signIn(state);
  keepToken(null);
  Object.assign(state, { locked: true, session: null, live: null, status: null });
}

function draw() {
  state.silence_s = (performance.now() - answered_ms) / 1000;
  state.lost = state.silence_s > LOST_S;
  const ready = Boolean(state.live && state.status);
  document.documentElement.lang = language;
  document.title = state.line ? `${state.line.site} · metropace` : "metropace";
  for (const [name, on] of Object.entries({ ready, lost: state.lost, stale: state.live?.stale })) {
    document.body.classList.toggle(name, Boolean(on));
  }
  render(byId("header"), header(state));
  render(byId("banners"), banners(state));
  if (!ready) return;
  const panels = {
    toolbar, alarms, power, totals,
    "line-heading": legend, "diagram-heading": diagramHeading, "in-force": inForce, train: chosenTrain, trains: trainList,
  };
  for (const [id, panel] of Object.entries(panels)) render(byId(id), panel(state));
  const em = parseFloat(getComputedStyle(document.body).fontSize);
  render(byId("schematic"), schematic(state, byId("schematic").clientWidth, em));
  render(byId("diagram"), diagram(state, byId("diagram").clientWidth, byId("diagram").clientHeight, em));
}

takeTokenFromAddress();
addEventListener("hashchange", () => {
  takeTokenFromAddress();
  interrupted = true;
});
addEventListener("resize", draw);
// A daemon that hangs gives no failure to draw on.
setInterval(() => performance.now() - answered_ms > LOST_S * 1000 && draw(), POLL_MS);
draw();
poll();
