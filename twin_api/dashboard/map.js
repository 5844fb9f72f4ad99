// The map: cells shaded by load, and vehicles by what they are doing.

import { byId, colour, element, freshContext, mark, TARGETS } from "./dom.js";
import { distance } from "./fleet.js";
import { Viewport } from "./viewport.js";

const FULL_LOAD = 4;
const HANDOVER_MS = 1500;
const TURN = 2 * Math.PI;
const CALM = matchMedia("(prefers-reduced-motion: reduce)");

const circle = (path, x, y, radius) => {
  path.moveTo(x + radius, y);
  path.arc(x, y, radius, 0, TURN);
};
const SHAPES = {
  idle: (path, x, y, size) => circle(path, x, y, 0.62 * size),
  mec: circle,
  local: (path, x, y, size) => path.rect(x - 0.9 * size, y - 0.9 * size, 1.8 * size, 1.8 * size),
  cloud: (path, x, y, size) => {
    path.moveTo(x, y - 1.3 * size);
    path.lineTo(x + 1.25 * size, y + size);
    path.lineTo(x - 1.25 * size, y + size);
    path.closePath();
  },
};

export class FleetMap {
  selected = null;
  #fleet;
  #canvas = byId("map");
  #view;
  #nextFrameAt = 0;

  constructor(fleet, onSelect) {
    this.#fleet = fleet;
    this.#view = new Viewport(this.#canvas, (point) => this.#pick(point, onSelect));
    byId("zoom-in").onclick = () => this.#view.zoom(1.4);
    byId("zoom-out").onclick = () => this.#view.zoom(1 / 1.4);
    byId("fit").onclick = () => (this.#view.following = true);
    this.#canvas.addEventListener("keydown", (event) => {
      const step = { n: 1, p: -1 }[event.key.toLowerCase()];
      const ids = step ? [...fleet.vehicles.keys()].sort(new Intl.Collator("en", { numeric: true }).compare) : [];
      if (ids.length) onSelect(ids.at((ids.indexOf(this.selected) + step) % ids.length));
    });
    const legend = {
      ...TARGETS,
      idle: "idle",
      handover: "upload lost in a handover",
      load: `RSU cell, 0 to ${FULL_LOAD}+ MEC tasks`,
    };
    byId("legend").append(...Object.entries(legend).map(([kind, text]) => element("li", "", mark(kind), text)));
    requestAnimationFrame(this.#frame);
  }

  #frame = (now) => {
    requestAnimationFrame(this.#frame);
    if (now < this.#nextFrameAt) return;
    // A large fleet gets fewer frames, so that the rest of the page stays quick.
    this.#nextFrameAt = now + (CALM.matches ? 250 : Math.max(30, this.#fleet.vehicles.size / 25));
    this.#draw(now);
  };

  #pick(point, onSelect) {
    let [nearest, least] = [null, 20];
    for (const vehicle of this.#fleet.vehicles.values()) {
      const gap = distance(point, this.#onScreen(vehicle, performance.now()));
      if (gap < least) [nearest, least] = [vehicle.id, gap];
    }
    if (nearest !== null) onSelect(nearest);
  }

  #onScreen(vehicle, now) {
    return this.#view.toScreen(this.#fleet.position(vehicle, CALM.matches ? Infinity : now));
  }

  #draw(now) {
    const fleet = this.#fleet;
    const cells = [...fleet.cells.values()].map((cell) => [...fleet.drawn(cell.at), cell.radius_m ?? 10, cell.load]);
    const uncovered = [...fleet.vehicles.values()].filter((vehicle) => !fleet.cells.has(vehicle.rsu));
    this.#view.fit([...cells, ...uncovered.map((vehicle) => [...fleet.drawn(vehicle.at), 10])]);
    const { context, width, height } = freshContext(this.#canvas);
    if (!fleet.vehicles.size) return;
    this.#drawCells(context, cells);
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
    const size = Math.min(Math.max(4.5 * this.#view.scale, this.#fleet.vehicles.size > 2000 ? 1.6 : 3), 6);
    const byDoing = Object.fromEntries(Object.keys(SHAPES).map((doing) => [doing, []]));
    const lost = [];
    for (const vehicle of this.#fleet.vehicles.values()) {
      const [x, y] = this.#onScreen(vehicle, now);
      if (x < -20 || y < -20 || x > width + 20 || y > height + 20) continue;
      byDoing[vehicle.doing].push([x, y]);
      if (now - vehicle.handoverAt < HANDOVER_MS)
        lost.push([x, y, Math.max(now - vehicle.handoverAt, 0) / HANDOVER_MS]);
    }
    for (const [doing, points] of Object.entries(byDoing)) {
      context.fillStyle = colour(doing);
      for (const [x, y] of points) {
        context.beginPath();
        SHAPES[doing](context, x, y, size);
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
    const selected = this.#fleet.vehicles.get(this.selected);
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
