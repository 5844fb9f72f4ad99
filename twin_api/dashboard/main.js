// Wires the page together. The selected twin is in the URL's fragment, so a view can be linked to.

import { changeToken, follow, hasToken, poll, pollNow, signedOut } from "./api.js";
import { Backdrop } from "./backdrop.js";
import { byId, element } from "./dom.js";
import { Figures } from "./figures.js";
import { Fleet } from "./fleet.js";
import { Foresight } from "./foresight.js";
import { number, percent } from "./format.js";
import { showLearned } from "./learned.js";
import { VehicleList } from "./list.js";
import { FleetMap } from "./map.js";
import { RouteAhead } from "./route.js";
import { Status } from "./status.js";
import { TwinPanel } from "./twin.js";

const fleet = new Fleet();
const figures = new Figures();
const foresight = new Foresight();
const status = new Status();
const backdrop = new Backdrop(fleet);
const route = new RouteAhead(fleet);
const list = new VehicleList(fleet, select);
const map = new FleetMap(fleet, backdrop, route, select, (by) => select(list.beside(by), false));
const panel = new TwinPanel(select, route);
let shown;

/** Someone who steps through the vehicles on the map wants the map to stay in sight, and not the panel. */
function select(id, revealPanel = true) {
  if (id === undefined) return;
  location.hash = id === null ? "" : new URLSearchParams({ twin: id });
  show(id, revealPanel);
}

function show(id, revealPanel) {
  shown = id;
  map.select(id);
  list.select(id);
  panel.show(id, revealPanel);
}

function followAddress() {
  const id = new URLSearchParams(location.hash.slice(1)).get("twin") || null;
  if (id !== shown) show(id, true);
}

function showStatus() {
  if (!status.isLive) fleet.loseTouch();
  status.draw(figures.disobeyed);
}

function takeStreamState(state, text) {
  if (state === "live" && status.stream.state !== "live") pollNow();
  status.stream = { state, text };
  if (status.isLive) fleet.hear(performance.now());
  showStatus();
}

function showPolicy({ policy, shadow }) {
  const parts = ["Policy ", element("b", "", policy.name), ` ${policy.version.slice(0, 7)}`];
  if (shadow) {
    const agreement = shadow.agreement === null ? "has not decided yet" : `agrees on ${percent(shadow.agreement, 1)}`;
    parts.push(" · shadow ", element("b", "", shadow.name), ` ${agreement}`);
  }
  byId("policy").replaceChildren(...parts);
}

function showCount() {
  const counts = { reporting: 0, silent: 0, offline: 0, unplaced: 0 };
  for (const { state, at } of fleet.vehicles.values()) {
    counts[state] += 1;
    counts.unplaced += state === "reporting" && !at;
  }
  const { reporting, silent, unplaced } = counts;
  byId("count").textContent = [
    reporting && `${number(reporting)} vehicle${reporting === 1 ? "" : "s"}`,
    unplaced && `${number(unplaced)} with no position`,
    silent && `${number(silent)} silent`,
  ]
    .filter(Boolean)
    .join(", ");
  const blank = status.isLive && !fleet.onMap.length;
  byId("map-empty").hidden = !blank || reporting > 0;
  byId("map-unplaced").hidden = !blank || reporting === 0;
  const frame = byId("frame");
  frame.hidden = !fleet.placed.metres || !fleet.placed.degrees;
  if (document.activeElement !== frame) frame.value = fleet.degrees ? "degrees" : "metres";
  for (const option of frame.options) {
    const text = `${number(fleet.placed[option.value])} in ${option.value}`;
    if (option.text !== text) option.text = text;
  }
}

function takeDigest(digest) {
  for (const part of [fleet, figures, foresight]) part.take(digest, performance.now());
  showPolicy(digest);
  showCount();
}

function askForToken() {
  takeStreamState("locked", "Not signed in");
  byId("sign-in-reason").textContent = hasToken ? `${signedOut.reason}.` : "This service needs a token.";
  byId("sign-in").hidden = false;
  byId("sign-in").elements.token.focus();
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  byId("theme").textContent = theme === "dark" ? "Light theme" : "Dark theme";
  figures.draw();
  foresight.draw();
}

byId("theme").onclick = () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  setTheme(localStorage.getItem("theme"));
};
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  changeToken(event.target.elements.token.value);
};
byId("sign-out").hidden = !hasToken;
byId("sign-out").onclick = () => changeToken(null);
signedOut.onabort = askForToken;
byId("close").onclick = () => select(null);
document.onvisibilitychange = pollNow;
window.onhashchange = followAddress;

setInterval(() => {
  const now = performance.now();
  fleet.tidy(now);
  figures.tick(now);
  foresight.tick(now);
  list.draw(now);
  showStatus();
  showCount();
  if (!document.hidden && !signedOut.aborted) panel.refresh();
}, 1000);

setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
showCount();
followAddress();
follow(takeDigest, takeStreamState);
poll(
  "readyz",
  5000,
  (health) => status.takeHealth(health),
  (error) => (status.trouble = error.status === 503 ? error.message : null),
);
poll("twins?limit=1000", 15000, (page) => fleet.takeListing(page, performance.now()));
poll("streets", 5000, (streets) => backdrop.setStreets(streets));
poll("experience", 5000, (experience) => {
  backdrop.setPlaces(experience.places);
  showLearned(experience);
});
