// The selected vehicle's twin, and the what-if form.

import { ask, signedOut } from "./api.js";
import { drawChart } from "./chart.js";
import {
  describeLink,
  describeModems,
  describeServers,
  describeTask,
  explanation,
  fiveTuple,
  linkOf,
  LINKS,
  optionCells,
  outcomeCell,
} from "./describe.js";
import { byId, element, mark, small, table, targetHeadings, TARGETS } from "./dom.js";
import { duration, number } from "./format.js";
import { optionsTable } from "./options.js";
import { explain } from "./request.js";
import { routeOf } from "./route.js";

const HISTORY_SLOTS = 50;
const DECISIONS = 5;
const STALE_S = 10;
const TINTS = { rsu: "mec", base_station: "cloud" };

export class TwinPanel {
  /** Every question belongs to one selection, and is withdrawn with it, so no answer can show under another name. */
  #selection = null;
  #trial = new AbortController();
  #onSelect;
  #route;
  #chart = element("canvas", "chart");
  #chartLegend = element("p", "legend");

  constructor(onSelect, route) {
    [this.#onSelect, this.#route] = [onSelect, route];
    byId("channel").append(this.#chart, this.#chartLegend);
    byId("what-if").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#tryOut(Object.fromEntries([...new FormData(event.target)].map(([name, value]) => [name, Number(value)])));
    });
  }

  /** With `reveal`, the page scrolls to the panel if that is out of sight. */
  show(id, reveal) {
    this.#selection?.questions.abort();
    this.#trial.abort();
    this.#selection =
      id === null ? null : { id, reveal, questions: new AbortController(), loading: false, shown: false };
    byId("twin-title").textContent = id === null ? "Twin" : `Twin of ${id}`;
    byId("twin-body").hidden = true;
    byId("learned").hidden = id !== null;
    byId("close").hidden = id === null;
    byId("twin-note").textContent = id === null ? "Click a vehicle, or press N on the map." : "Loading…";
    byId("neighbours").replaceChildren();
    byId("trial").replaceChildren();
    this.#route.show(null);
    this.#reveal();
    this.refresh();
  }

  async refresh() {
    const selection = this.#selection;
    if (!selection || selection.loading) return;
    const { id, questions } = selection;
    selection.loading = true;
    try {
      const routes = ["", "/neighbours", `/history?limit=${DECISIONS}`];
      const parts = await Promise.all(routes.map((rest) => ask(id, rest, questions.signal)));
      if (!questions.signal.aborted) this.#render(...parts);
      const route = await routeOf(id, parts[0], questions.signal);
      if (!questions.signal.aborted) this.#route.show(route);
    } catch (error) {
      if (questions.signal.aborted) return;
      byId("twin-note").textContent = signedOut.aborted ? "Sign in to see it." : `${explain(error)}.`;
      byId("twin-body").hidden = true;
      this.#route.show(null);
    } finally {
      selection.loading = false;
    }
  }

  #reveal() {
    if (this.#selection?.reveal) byId("twin").scrollIntoView({ block: "nearest" });
  }

  #render(twin, neighbourhood, history) {
    const { age_s: age, profile } = twin.parameters;
    byId("twin-body").hidden = false;
    byId("twin-note").textContent =
      age === null
        ? "It has had no report yet."
        : age > STALE_S
          ? `Silent: no report for ${duration(Math.round(age))}.`
          : "";
    byId("tuple").replaceChildren(
      ...Object.entries(fiveTuple(twin)).flatMap(([name, text]) => [element("dt", "", name), element("dd", "", text)]),
    );
    byId("surroundings").hidden = age === null;
    if (age !== null) this.#renderChannel(twin);
    // Replacing a button that has the focus would throw a keyboard user out.
    if (!byId("neighbours").querySelector(":focus-visible"))
      byId("neighbours").replaceChildren(...this.#neighbours(twin, neighbourhood));
    const rows = history.decisions.flatMap(({ decision, full, whole, ...entry }) => {
      const { task, outcome } = whole ?? full ?? entry;
      const why = element("td", "why", small(explanation(decision)));
      why.colSpan = 5;
      return [[[task.id, small(describeTask(task))], ...optionCells(decision), outcomeCell(task, decision, outcome)], [why]];
    });
    byId("decisions").replaceChildren(
      rows.length ? table(["task", ...targetHeadings(), "outcome"], rows) : element("p", "quiet", "None yet."),
    );
    if (this.#selection.shown) return;
    this.#selection.shown = true;
    for (const [name, value] of Object.entries(profile.weights)) byId("what-if").elements[name].value = value;
    this.#reveal(); // It has only now grown to its size.
  }

  #renderChannel(twin) {
    const { history, forecast, profile } = twin.parameters;
    byId("channel-span").textContent = duration(HISTORY_SLOTS * (profile.step_s ?? profile.slot_s));
    const lines = Object.entries(TINTS).map(([kind, tint]) => ({
      tint,
      values: history[`${kind}_mbps`].map((rate) => rate || NaN), // A slot with no link holds 0.
      forecast: linkOf(twin, kind) ? forecast[`${kind}_mbps`] : undefined,
    }));
    // Only the RSU and the base station have a history.
    const hasOnlyModems = describeModems(twin).length > 0 && !lines.some((line) => line.values.some(Boolean));
    this.#chart.hidden = byId("channel-note").hidden = hasOnlyModems;
    if (!hasOnlyModems) drawChart(this.#chart, lines, HISTORY_SLOTS);
    this.#chartLegend.replaceChildren(
      ...Object.entries(TINTS).map(([kind, tint]) => element("span", "", mark(tint), describeLink(twin, kind))),
      ...[...describeModems(twin), ...describeServers(twin)].map((text) => element("span", "", text)),
    );
  }

  #neighbours(twin, { servers = [], links: modems = {}, stale, ...cells }) {
    const links = Object.keys(LINKS).filter((kind) => linkOf(twin, kind));
    if (!links.length && !twin.parameters.links?.length) return [element("p", "quiet", "It is out of coverage.")];
    const stations = [cells.base_station, ...Object.values(modems)];
    const rows = [cells.rsu, ...stations, ...servers].filter(Boolean).map((site) => [
      servers.includes(site) && site.id === cells.rsu?.id ? `${site.id}, its server` : site.id,
      number(site.vehicles),
      number(site.uploads),
      ...(stations.includes(site) ? ["", ""] : [number(site.jobs), number(site.waiting)]),
    ]);
    const unnamed = links.filter((kind) => linkOf(twin, kind).id === null);
    const busy = (cells.rsu?.neighbours ?? []).slice(0, 4).map((other) => {
      const button = element("button", "link", other.id);
      button.onclick = () => this.#onSelect(other.id);
      const doing = other.uploading
        ? "uploading"
        : other.computing
          ? "computing"
          : other.waiting
            ? "deciding"
            : "in the cell";
      return element("span", "quiet", button, ` ${doing}`);
    });
    return [
      ...(stale ? [element("p", "alarm", "The exchange is down, so this may be out of date.")] : []),
      ...(rows.length ? [table(["site", "vehicles", "uploads", "jobs", "deciding"], rows)] : []),
      ...unnamed.map((kind) => element("p", "quiet", `Its ${LINKS[kind]} has no name, so the load there is unknown.`)),
      element("p", "busy", ...busy),
    ];
  }

  async #tryOut({ delay, energy, rent, ...task }) {
    this.#trial.abort();
    const { signal } = (this.#trial = new AbortController());
    byId("trial").replaceChildren(element("p", "quiet", "Deciding…"));
    const question = { task: { id: "what-if", ...task }, weights: { delay, energy, rent } };
    const answer = await ask(this.#selection.id, "/what-if", signal, question).then(trialTable, (error) =>
      element("p", "alarm", `${explain(error)}.`),
    );
    if (signal.aborted) return;
    byId("trial").replaceChildren(answer);
    byId("trial").scrollIntoView({ block: "nearest" });
  }
}

function trialTable({ decision }) {
  const verdict = element("p", "", element("b", "", `Run on ${TARGETS[decision.target]}`), small(explanation(decision)));
  return element("div", "", verdict, optionsTable(decision));
}
