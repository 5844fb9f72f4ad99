// Wires the page together. The selected twin is in the URL's fragment, so a view can be linked to.

import { follow, hasToken, setToken } from "./api.js";
import { byId, element, number } from "./dom.js";
import { Figures } from "./figures.js";
import { Fleet } from "./fleet.js";
import { FleetMap } from "./map.js";
import { TwinPanel } from "./twin.js";

const select = (id) => (location.hash = new URLSearchParams({ twin: id }));
const fleet = new Fleet();
const figures = new Figures();
const map = new FleetMap(fleet, select);
const panel = new TwinPanel(select);

function showSelected() {
  map.selected = new URLSearchParams(location.hash.slice(1)).get("twin") || null;
  panel.show(map.selected);
}

function showState(state, text) {
  byId("status").dataset.state = state;
  byId("status").textContent = text;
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
  const count = fleet.vehicles.size;
  byId("map-empty").hidden = count > 0 || byId("status").dataset.state !== "live";
  byId("count").textContent = count ? `${number(count, 0)} vehicle${count === 1 ? "" : "s"}` : "";
}

async function connect() {
  byId("sign-in").hidden = true;
  const refusal = await follow((digest) => {
    fleet.take(digest, performance.now());
    figures.take(digest, performance.now());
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
byId("find").onsubmit = (event) => {
  event.preventDefault();
  select(new FormData(event.target).get("id"));
};
byId("find").oninput = ({ target }) => {
  const ids = [...fleet.vehicles.keys()].filter((id) => id.includes(target.value)).slice(0, 20);
  byId("ids").replaceChildren(...ids.map((id) => new Option(id)));
};
window.onhashchange = showSelected;

setInterval(() => {
  fleet.tidy(performance.now());
  figures.tick(performance.now());
  showCount();
  if (!document.hidden && byId("sign-in").hidden) panel.refresh();
}, 1000);

setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
showCount();
showSelected();
connect();
