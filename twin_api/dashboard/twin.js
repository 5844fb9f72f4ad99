// The selected vehicle's twin, and the what-if form.

import { ask, Refusal } from "./api.js";
import { drawChart } from "./chart.js";
import { byId, duration, element, mark, number, table, TARGETS } from "./dom.js";

const HISTORY_SLOTS = 50;
const DECISIONS = 5;
const STALE_S = 10;
const NOTABLE_RISK = 0.1;
const OPTIONS_HEADER = Object.entries(TARGETS).map(([target, name]) => [mark(target), name]);

const small = (text) => element("small", "", text);
const explain = (error) => (error instanceof Refusal ? `${error.message}.` : "No answer from the service.");

export class TwinPanel {
  #id = null;
  #loading = false;
  #weightsFilled = false;
  #onSelect;
  #chart = element("canvas", "chart");
  #chartLegend = element("p", "legend");

  constructor(onSelect) {
    this.#onSelect = onSelect;
    byId("channel").append(this.#chart, this.#chartLegend);
    byId("what-if").addEventListener("submit", (event) => {
      event.preventDefault();
      this.#tryOut(Object.fromEntries([...new FormData(event.target)].map(([name, value]) => [name, Number(value)])));
    });
  }

  show(id) {
    [this.#id, this.#loading, this.#weightsFilled] = [id, false, false];
    byId("twin-title").textContent = id === null ? "Twin" : `Twin of ${id}`;
    byId("twin-body").hidden ||= id === null;
    byId("learned").hidden = id !== null;
    byId("close").hidden = id === null;
    byId("twin-note").textContent = id === null ? "Click a vehicle, or press N on the map." : "";
    byId("trial").replaceChildren();
    this.refresh();
  }

  async refresh() {
    const id = this.#id;
    if (id === null || this.#loading) return;
    this.#loading = true;
    try {
      const parts = await Promise.all(["", "/neighbours", `/history?limit=${DECISIONS}`].map((rest) => ask(id, rest)));
      if (id === this.#id) this.#render(...parts);
    } catch (error) {
      if (id === this.#id) [byId("twin-note").textContent, byId("twin-body").hidden] = [explain(error), true];
    } finally {
      this.#loading = false;
    }
  }

  #render(twin, neighbourhood, history) {
    const { age_s: age, profile } = twin.parameters;
    byId("twin-body").hidden = false;
    byId("twin-note").textContent =
      age === null ? "It has had no report yet." : age > STALE_S ? `Silent: no report for ${duration(age, 0)}.` : "";
    byId("tuple").replaceChildren(
      ...Object.entries(fiveTuple(twin)).flatMap(([name, text]) => [element("dt", "", name), element("dd", "", text)]),
    );
    this.#renderChannel(twin.parameters);
    // Replacing a button that has the focus would throw a keyboard user out.
    if (!byId("neighbours").querySelector(":focus-visible"))
      byId("neighbours").replaceChildren(...this.#neighbours(neighbourhood));
    const rows = history.decisions.map(({ decision, full, ...entry }) => {
      const { task, outcome } = full ?? entry;
      return [[task.id, small(describeTask(task))], ...optionCells(decision), outcomeCell(decision, outcome)];
    });
    byId("decisions").replaceChildren(
      rows.length ? table(["task", ...OPTIONS_HEADER, "outcome"], rows) : element("p", "quiet", "None yet."),
    );
    if (!this.#weightsFilled)
      for (const [name, value] of Object.entries(profile.weights)) byId("what-if").elements[name].value = value;
    this.#weightsFilled = true;
  }

  #renderChannel({ history, forecast }) {
    const links = [
      ["rsu_mbps", "mec", "RSU"],
      ["base_station_mbps", "cloud", "base station"],
    ];
    drawChart(
      this.#chart,
      links.map(([key, tint]) => ({ tint, values: history[key] ?? [], forecast: forecast[key] })),
      HISTORY_SLOTS,
    );
    const entries = links.map(([key, tint, name]) =>
      element("span", "", mark(tint), `${name} ${number(history[key]?.at(-1), 0)} → ${number(forecast[key], 0)}`),
    );
    this.#chartLegend.replaceChildren(
      ...entries,
      element("span", "", `server ${number(forecast.capacity_ghz, 0)} GHz`),
    );
  }

  #neighbours({ rsu, base_station: station, servers = [], stale }) {
    if (!rsu && !station) return [element("p", "quiet", "It is out of coverage.")];
    const rows = [rsu, station, ...servers]
      .filter(Boolean)
      .map((site) => [
        site.id,
        `${site.vehicles}`,
        `${site.uploads}`,
        ...(site === station ? ["", ""] : [`${site.jobs}`, `${site.waiting}`]),
      ]);
    const busy = (rsu?.neighbours ?? []).slice(0, 4).map((other) => {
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
    const warning = stale ? [element("p", "alarm", "The exchange is down, so this may be out of date.")] : [];
    return [
      ...warning,
      table(["site", "vehicles", "uploads", "jobs", "deciding"], rows),
      element("p", "busy", ...busy),
    ];
  }

  async #tryOut({ delay, energy, rent, ...task }) {
    try {
      const { decision } = await ask(this.#id, "/what-if", {
        task: { id: "what-if", ...task },
        weights: { delay, energy, rent },
      });
      const why = decision.degraded ? [small(decision.degraded.replace("_", " "))] : [];
      const chances = decision.probabilities.map((each) => `${number(100 * each, 0)}%`);
      const rows = [
        [[element("b", "", `Run on ${TARGETS[decision.target]}`), ...why], ...optionCells(decision)],
        ["probability", ...chances],
      ];
      byId("trial").replaceChildren(table(["", ...OPTIONS_HEADER], rows));
    } catch (error) {
      byId("trial").replaceChildren(element("p", "alarm", explain(error)));
    }
    byId("trial").scrollIntoView({ block: "nearest" });
  }
}

function describeTask({ size_mb: size, gigacycles, kind }) {
  const bulk = size < 0.1 ? `${number(1000 * size, 0)} kB` : `${number(size, 1)} MB`;
  return `${bulk}, ${kind?.slice(0, 24) ?? `${number(gigacycles, 1)} Gc`}`;
}

function fiveTuple({ queue, compute, location, tasks, parameters, full }) {
  const { activity, battery_j: battery, extra, profile } = parameters;
  const place =
    location &&
    ("lat" in location
      ? `${number(location.lat, 5)}°, ${number(location.lon, 5)}°`
      : `x ${number(location.x_m, 0)} m, y ${number(location.y_m, 0)} m`);
  const doing = activity ? `; ${activity.state}${activity.target ? ` (${TARGETS[activity.target]})` : ""}` : "";
  return {
    Queue: `${queue.length} waiting or running, ${number(queue.size_mb, 1)} of ${number(queue.capacity_mb, 0)} MB`,
    Compute: `${number(compute.cpu_ghz, 0)} GHz at ${number(compute.power_w, 0)} W${doing}`,
    Location: place ? `${place}, ${number(location.speed_mps, 1)} m/s` : "not reported",
    Tasks: (full?.tasks ?? tasks).slice(0, 2).map(describeTask).join("; then ") || "none",
    Parameters: `weights ${Object.values(profile.weights).join(" / ")}, battery ${number(battery / 1000, 1)} kJ`,
    ...(Object.keys(extra).length ? { Extra: JSON.stringify(extra) } : {}),
  };
}

function optionCells({ estimates, target }) {
  return Object.keys(TARGETS).map((option) => {
    const estimate = estimates[option];
    if (!estimate) return element("td", "quiet", "n/a");
    const lost = Math.max(estimate.handover_risk, estimate.failure_risk ?? 0);
    const risk = lost >= NOTABLE_RISK ? [element("small", "alarm", `${number(100 * lost, 0)}% risk`)] : [];
    return element(
      "td",
      option === target ? "chosen" : "",
      number(estimate.cost, 1),
      option === target ? " ✓" : "",
      small(duration(estimate.latency_s)),
      ...risk,
    );
  });
}

function outcomeCell(decision, outcome) {
  const notes = [
    decision.degraded?.replace("_", " "),
    decision.probe && "a probe",
    ...(decision.warnings ?? []).map((code) => code.replaceAll("_", " ")),
    outcome?.target && outcome.target !== decision.target && `ran on ${TARGETS[outcome.target]}`,
  ];
  const remarks = notes.filter(Boolean).map(small);
  if (!outcome) return element("td", "quiet", "pending", ...remarks);
  if ((outcome.status ?? "finished") !== "finished") return element("td", "alarm", outcome.status, ...remarks);
  const time = small(`${duration(outcome.latency_s)}${outcome.missed_deadline ? ", late" : ""}`);
  return element("td", outcome.missed_deadline ? "alarm" : "", number(outcome.cost, 1), time, ...remarks);
}
