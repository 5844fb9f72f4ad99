// The selected vehicle's route, coloured by its best link's foreseen uplink, and where it plans to send.

import { ask } from "./api.js";
import { byId, colour, element, mark } from "./dom.js";
import { duration, megabytes, percent } from "./format.js";
import { circle, distance } from "./geometry.js";
import { Ramp } from "./ramp.js";

const STEP_S = 2;
const OUTAGE_RISK = 0.5;
/** A busy vehicle's other decisions soon bury that of its upload. */
const DECISIONS = 100;

/** Null unless the vehicle has reported a route, and is on it. */
export async function routeOf(id, { parameters }, signal) {
  if (!parameters.profile.continuous) return null;
  const { along, points } = await ask(id, "/forecast", signal, { step_s: STEP_S });
  if (along !== "route") return null;
  const { decisions } = await ask(id, `/history?limit=${DECISIONS}`, signal);
  return { points: points.filter(({ location }) => location).map(stretch), start: plannedStart(decisions, parameters) };
}

function stretch({ in_s: inS, location: { x_m: x, y_m: y, lon, lat }, links }) {
  const up = Object.values(links).filter((link) => link.outage_risk < OUTAGE_RISK);
  return { inS, place: [x ?? lon, y ?? lat, lat != null], rate: Math.max(0, ...up.map((link) => link.uplink_mbps)) };
}

function plannedStart(entries, { trip, time_s: timeS, age_s: ageS }) {
  const taskOf = (entry) => (entry.whole ?? entry.full ?? entry).task;
  const newest = entries.find((entry) => taskOf(entry).wait_s || taskOf(entry).upload_only);
  if (!newest?.decision.start_after_s || newest.trip !== trip) return null;
  const inS = newest.time_s + newest.decision.start_after_s - timeS - ageS;
  return inS > 0 ? { inS, sizeMb: taskOf(newest).size_mb, link: newest.decision.link } : null;
}

export class RouteAhead {
  #fleet;
  #route = null;
  #ramp;

  constructor(fleet) {
    this.#fleet = fleet;
  }

  show(route) {
    this.#route = route?.points.length ? route : null;
    this.#ramp = new Ramp(route?.points.map(({ rate }) => rate) ?? []);
    byId("route-legend").replaceChildren(...(this.#route ? this.#legend() : []));
  }

  /** As circles to fit. */
  get places() {
    const fleet = this.#fleet;
    if (this.#route?.points[0].place[2] !== fleet.degrees) return [];
    return this.#route.points.map(({ place }) => [...fleet.drawn(fleet.metres(...place)), 10]);
  }

  draw(context, view) {
    const places = this.places;
    if (!places.length) return;
    const { points, start } = this.#route;
    const { folded, rowM } = this.#fleet;
    const lines = places.slice(1).flatMap((to, at) => {
      const isNewRow = folded && distance(places[at], to) > rowM / 2;
      return isNewRow ? [] : [[new Path2D(`M${view.toScreen(places[at])}L${view.toScreen(to)}`), points[at].rate]];
    });
    Object.assign(context, { strokeStyle: colour("quiet"), lineWidth: 7, lineCap: "round" });
    for (const [line] of lines) context.stroke(line);
    context.lineWidth = 5;
    for (const [line, rate] of lines) {
      context.strokeStyle = rate ? this.#ramp.colour(rate) : colour("alarm");
      context.stroke(line);
    }
    if (!start) return;
    const spot = new Path2D();
    circle(spot, ...view.toScreen(places.at(points.findIndex(({ inS }) => inS >= start.inS))), 7);
    Object.assign(context, { fillStyle: colour("card"), strokeStyle: colour("good"), lineWidth: 4 });
    context.fill(spot);
    context.stroke(spot);
  }

  #legend() {
    const { points, start } = this.#route;
    const plan = start && `will send ${megabytes(start.sizeMb)} over ${start.link} in ${duration(Math.ceil(start.inS))}`;
    return [
      !this.#ramp.isEmpty && this.#ramp.legend("Its route: ", " on its best link"),
      points.some(({ rate }) => !rate) && element("span", "", mark("outage"), `${percent(OUTAGE_RISK)}+ risk of no link`),
      plan && element("span", "", mark("start"), plan),
    ].filter(Boolean);
  }
}
