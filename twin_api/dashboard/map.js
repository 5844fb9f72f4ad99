// The map: cells shaded by load, and vehicles by what they are doing.

import { byId, colour, element, freshContext, mark, TARGETS } from "./dom.js";
import { circle, cross, distance, SHAPES } from "./geometry.js";
import { Viewport } from "./viewport.js";

const FULL_LOAD = 4;
const HANDOVER_MS = 1500;
const CALM = matchMedia("(prefers-reduced-motion: reduce)");

export class FleetMap {
  #selected = null;
  /** A vehicle may be chosen before the page has heard where it is. */
  #isRevealed = true;
  #fleet;
  #backdrop;
  #route;
  #canvas = byId("map");
  #view;
  #nextFrameAt = 0;

  constructor(fleet, backdrop, route, onSelect, onStep) {
    [this.#fleet, this.#backdrop, this.#route] = [fleet, backdrop, route];
    this.#view = new Viewport(this.#canvas, (point) => this.#pick(point, onSelect));
    byId("zoom-in").onclick = () => this.#view.zoom(1.4);
    byId("zoom-out").onclick = () => this.#view.zoom(1 / 1.4);
    byId("fit").onclick = () => (this.#view.following = true);
    byId("frame").onchange = ({ target }) => this.#showDegrees(target.value === "degrees");
    this.#canvas.addEventListener("keydown", (event) => {
      const step = { n: 1, p: -1 }[event.key.toLowerCase()];
      if (step) onStep(step);
    });
    const legend = {
      ...TARGETS,
      idle: "idle",
      silent: "silent",
      handover: "upload lost in a handover",
      load: `RSU cell, 0 to ${FULL_LOAD}+ MEC tasks`,
    };
    byId("legend").append(...Object.entries(legend).map(([kind, text]) => element("li", kind, mark(kind), text)));
    requestAnimationFrame(this.#frame);
  }

  select(id) {
    [this.#selected, this.#isRevealed] = [id, false];
  }

  #revealSelected() {
    const vehicle = this.#fleet.vehicles.get(this.#selected);
    if (this.#isRevealed || !vehicle?.at) return;
    this.#isRevealed = true;
    this.#showDegrees(vehicle.degrees);
    this.#view.reveal(this.#fleet.drawn(vehicle.at));
  }

  #showDegrees(degrees) {
    if (degrees !== this.#fleet.degrees) this.#view.following = true;
    this.#fleet.showDegrees(degrees, performance.now());
  }

  #frame = (now) => {
    requestAnimationFrame(this.#frame);
    if (now < this.#nextFrameAt) return;
    // A large fleet gets fewer frames, so that the rest of the page stays quick.
    this.#nextFrameAt = now + (CALM.matches ? 250 : Math.max(30, this.#fleet.onMap.length / 25));
    this.#draw(now);
  };

  #pick(point, onSelect) {
    let [nearest, least] = [null, 20];
    for (const vehicle of this.#fleet.onMap) {
      const gap = distance(point, this.#onScreen(vehicle, performance.now()));
      if (gap < least) [nearest, least] = [vehicle.id, gap];
    }
    if (nearest !== null) onSelect(nearest);
  }

  #onScreen(vehicle, now) {
    return this.#view.toScreen(this.#fleet.position(vehicle, CALM.matches ? Infinity : now));
  }

  #draw(now) {
    this.#revealSelected();
    const fleet = this.#fleet;
    const cells = [...fleet.cells.values()].map((cell) => [...fleet.drawn(cell.at), cell.radius_m ?? 10, cell.load]);
    const uncovered = fleet.onMap.filter((vehicle) => !fleet.cells.has(vehicle.rsu));
    const loose = uncovered.map((vehicle) => [...fleet.drawn(vehicle.at), 10]);
    this.#view.fit([...cells, ...loose, ...this.#backdrop.corners, ...this.#route.places]);
    this.#backdrop.draw(this.#view);
    const { context, width, height } = freshContext(this.#canvas);
    if (!fleet.onMap.length && !this.#backdrop.corners.length) return;
    this.#drawCells(context, this.#backdrop.showsLearned ? [] : cells);
    this.#route.draw(context, this.#view);
    this.#drawVehicles(context, now, width, height);
    this.#drawScale(context, height);
  }

  #drawCells(context, cells) {
    const view = this.#view;
    context.fillStyle = colour("cell");
    for (const [x, y, radius, load] of cells) {
      context.globalAlpha = 0.07 + (0.5 * Math.min(load, FULL_LOAD)) / FULL_LOAD;
      context.beginPath();
      circle(context, ...view.toScreen([x, y]), radius * view.scale);
      context.fill();
    }
    context.globalAlpha = 1;
    if (!this.#fleet.folded) return;
    context.strokeStyle = colour("line");
    context.fillStyle = colour("quiet");
    context.lineWidth = 2;
    const { rowM } = this.#fleet;
    for (const start of new Set([...this.#fleet.cells.values()].map(({ at }) => Math.floor(at[0] / rowM) * rowM))) {
      const [x, y] = view.toScreen(this.#fleet.drawn([start, 0]));
      context.stroke(new Path2D(`M${x} ${y}h${rowM * view.scale}`));
      context.fillText(`${start} m →`, x - 8, y - 26 * view.scale - 3);
    }
  }

  #drawVehicles(context, now, width, height) {
    const size = Math.min(Math.max(4.5 * this.#view.scale, this.#fleet.onMap.length > 2000 ? 1.6 : 3), 6);
    const byDoing = Object.fromEntries(Object.keys(SHAPES).map((doing) => [doing, []]));
    const [lost, silent] = [[], new Path2D()];
    for (const vehicle of this.#fleet.onMap) {
      const [x, y] = this.#onScreen(vehicle, now);
      if (x < -20 || y < -20 || x > width + 20 || y > height + 20) continue;
      if (vehicle.state === "silent") cross(silent, x, y, size);
      else byDoing[vehicle.mark].push([x, y]);
      if (now - vehicle.handoverAt < HANDOVER_MS)
        lost.push([x, y, Math.max(now - vehicle.handoverAt, 0) / HANDOVER_MS]);
    }
    Object.assign(context, { strokeStyle: colour("silent"), lineWidth: 2 }).stroke(silent);
    const outlined = this.#backdrop.showsLearned; // Or they would vanish among its colours.
    Object.assign(context, { strokeStyle: colour("card"), lineWidth: 3 });
    for (const [doing, points] of Object.entries(byDoing)) {
      context.fillStyle = colour(doing);
      for (const [x, y] of points) {
        context.beginPath();
        SHAPES[doing](context, x, y, size);
        if (outlined) context.stroke();
        context.fill();
      }
    }
    const ring = (x, y, radius) => {
      context.beginPath();
      circle(context, x, y, radius);
      context.stroke();
    };
    Object.assign(context, { strokeStyle: colour("alarm"), lineWidth: 2 });
    for (const [x, y, age] of lost) {
      context.globalAlpha = 1 - age * age;
      ring(x, y, size + 3 + 5 * age);
    }
    context.globalAlpha = 1;
    const selected = this.#fleet.onMap.find(({ id }) => id === this.#selected);
    if (!selected) return;
    const [x, y] = this.#onScreen(selected, now);
    context.strokeStyle = context.fillStyle = colour("text");
    ring(x, y, size + 6);
    Object.assign(context, { font: "600 12px system-ui, sans-serif", strokeStyle: colour("card"), lineWidth: 4 });
    const label = [selected.id.slice(0, 40), x + size + 9, y - size - 5];
    context.strokeText(...label);
    context.fillText(...label);
  }

  #drawScale(context, height) {
    const power = 10 ** Math.floor(Math.log10(110 / this.#view.scale));
    const metres = power * [5, 2, 1].find((step) => step * power * this.#view.scale <= 110.001);
    Object.assign(context, { font: "11px system-ui, sans-serif", fillStyle: colour("quiet") });
    context.fillRect(4, height - 4, metres * this.#view.scale, 2);
    context.fillText(metres >= 1000 ? `${metres / 1000} km` : `${metres} m`, 4, height - 9);
    this.#canvas.dataset.scale = this.#view.scale;
  }
}
