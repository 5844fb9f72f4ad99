// Wires the page together. The selected twin is in the URL's fragment, so a view can be linked to.

import { follow, hasToken, poll, setToken } from "./api.js";
import { Backdrop } from "./backdrop.js";
import { byId, element, number } from "./dom.js";
import { Figures } from "./figures.js";
import { Fleet } from "./fleet.js";
import { Foresight } from "./foresight.js";
import { showLearned } from "./learned.js";
import { VehicleList } from "./list.js";
import { FleetMap } from "./map.js";
import { TwinPanel } from "./twin.js";

/** Beyond this share of tasks that ran against the twins' advice, the fleet is not simply "live". */
const NOTABLE_DISOBEDIENCE = 0.05;

const select = (id) => (location.hash = new URLSearchParams({ twin: id }));
const fleet = new Fleet();
const figures = new Figures();
const foresight = new Foresight();
const backdrop = new Backdrop(fleet);
const list = new VehicleList(fleet, select);
const map = new FleetMap(fleet, backdrop, select, (by) => list.step(by));
const panel = new TwinPanel(select);
let stream = { state: "connecting", text: "Connecting" };

function showSelected() {
  const id = new URLSearchParams(location.hash.slice(1)).get("twin") || null;
  map.selected = list.selected = id;
  const vehicle = fleet.vehicles.get(id);
  if (vehicle?.at) map.showDegrees(vehicle.degrees);
  panel.show(id);
  list.draw(performance.now());
}

function showState(state = stream.state, text = stream.text) {
  stream = { state, text };
  const ignored = state === "live" && figures.disobeyed > NOTABLE_DISOBEDIENCE;
  const said = ignored ? `${number(100 * figures.disobeyed, 0)}% of tasks did not run where the twins said` : text;
  byId("status").dataset.state = ignored ? "ignored" : state;
  if (byId("status").textContent !== said) byId("status").textContent = said;
}

function showPolicy({ policy, shadow }) {
  const parts = ["Policy ", element("b", "", policy.name), ` ${policy.version.slice(0, 7)}`];
  if (shadow) {
    const agreement =
      shadow.agreement === null ? "has not decided yet" : `agrees on ${number(100 * shadow.agreement, 1)}%`;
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
    reporting && `${number(reporting, 0)} vehicle${reporting === 1 ? "" : "s"}`,
    unplaced && `${number(unplaced, 0)} with no position`,
    silent && `${number(silent, 0)} silent`,
  ]
    .filter(Boolean)
    .join(", ");
  const blank = stream.state === "live" && !fleet.onMap.length;
  byId("map-empty").hidden = !blank || reporting > 0;
  byId("map-unplaced").hidden = !blank || reporting === 0;
  const frame = byId("frame");
  frame.hidden = !fleet.placed.metres || !fleet.placed.degrees;
  if (document.activeElement !== frame) frame.value = fleet.degrees ? "degrees" : "metres";
  for (const option of frame.options) {
    const text = `${number(fleet.placed[option.value], 0)} in ${option.value}`;
    if (option.text !== text) option.text = text;
  }
}

async function connect() {
  byId("sign-in").hidden = true;
  const refusal = await follow((digest) => {
    fleet.take(digest, performance.now());
    figures.take(digest, performance.now());
    foresight.take(digest, performance.now());
    showPolicy(digest);
    showCount();
  }, showState);
  showState("locked", "Not signed in");
  byId("sign-in-reason").textContent = hasToken() ? `${refusal.message}.` : "This service needs a token.";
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
  setToken(event.target.elements.token.value);
  event.target.reset();
  connect();
};
byId("close").onclick = () => (location.hash = "");
window.onhashchange = showSelected;

setInterval(() => {
  const now = performance.now();
  if (stream.state === "live") fleet.tidy(now); // With no stream, it is not the vehicles that are silent.
  figures.tick(now);
  foresight.tick(now);
  list.draw(now);
  showState();
  showCount();
  if (!document.hidden && byId("sign-in").hidden) panel.refresh();
}, 1000);

setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
showCount();
showSelected();
connect();
poll("twins?limit=1000", 15000, (page) => fleet.takeListing(page, performance.now()));
poll("streets", 5000, (streets) => backdrop.setStreets(streets));
poll("experience", 5000, (experience) => {
  backdrop.setPlaces(experience.places);
  showLearned(experience);
});
