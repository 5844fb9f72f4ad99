// What lies under the fleet and seldom changes: the streets, and the uplink rates that the twins have learned.

import { LINKS } from "./describe.js";
import { byId, colour, element, freshContext, mark } from "./dom.js";
import { percent } from "./format.js";
import { extent } from "./geometry.js";
import { Ramp } from "./ramp.js";

const STREET_WIDTH_M = 5;
const LOSSY_SHARE = 0.2;
/** A square with this many uploads is drawn at full strength. */
const SURE_SAMPLES = 5;
const ROW_HEIGHT_M = 50;

const layerOf = ({ via, network }) => (network ? `${LINKS[via]}, ${network}` : LINKS[via]);

export class Backdrop {
  #fleet;
  #streets = null;
  #places = [];
  #drawnAs = "";

  constructor(fleet) {
    this.#fleet = fleet;
    byId("layer").onchange = () => (this.#drawnAs = "");
  }

  /** Whether the learned layer is on, in which case the cells' shading would only muddle it. */
  get showsLearned() {
    return byId("layer").value !== "";
  }

  /** The streets' corners as circles to fit, if they are shown. */
  get corners() {
    return this.#showsStreets ? this.#streets.corners : [];
  }

  setStreets({ lines, degrees = false }) {
    const path = new Path2D();
    const placed = lines.map((line) => line.map(([x, y]) => this.#fleet.metres(x, y, degrees)));
    for (const line of placed) line.forEach((point, index) => path[index ? "lineTo" : "moveTo"](...point));
    const [xs, ys] = [0, 1].map((axis) => extent(placed.flat().map((point) => point[axis])));
    this.#streets = lines.length ? { path, degrees, corners: [0, 1].map((end) => [xs[end], ys[end], 0]) } : null;
    this.#drawnAs = "";
  }

  setPlaces(places) {
    this.#places = places;
    this.#drawnAs = "";
    const select = byId("layer");
    const layers = new Set(places.map(layerOf));
    for (const option of [...select.options]) if (option.value && !layers.has(option.value)) option.remove();
    const offered = new Set([...select.options].map(({ value }) => value));
    for (const layer of [...layers].sort())
      if (!offered.has(layer)) select.append(new Option(`Learned uplink: ${layer}`, layer));
    select.hidden = select.options.length < 2;
  }

  /** Draws only if the view or the data have changed. */
  draw(view) {
    const [canvas, fleet] = [byId("backdrop"), this.#fleet];
    const origin = view.toScreen([0, 0]);
    const as = [origin, view.scale, canvas.clientWidth, canvas.clientHeight, colour("street")];
    const key = [...as, fleet.degrees, fleet.folded, fleet.rowM].join();
    if (key === this.#drawnAs) return;
    this.#drawnAs = key;
    const { context } = freshContext(canvas);
    this.#drawLearned(context, view);
    if (!this.#showsStreets) return;
    context.transform(view.scale, 0, 0, -view.scale, ...origin);
    Object.assign(context, { strokeStyle: colour("street"), lineCap: "round", lineJoin: "round" });
    context.lineWidth = Math.max(STREET_WIDTH_M, 1 / view.scale);
    context.stroke(this.#streets.path);
  }

  get #showsStreets() {
    return this.#streets?.degrees === this.#fleet.degrees && !this.#fleet.folded;
  }

  #drawLearned(context, view) {
    const fleet = this.#fleet;
    const places = this.#places
      .filter((place) => layerOf(place) === byId("layer").value && place.degrees === fleet.degrees)
      .sort((a, b) => b.size_m - a.size_m);
    const ramp = new Ramp(places.map((place) => place.uplink_mbps));
    Object.assign(context, { strokeStyle: colour("alarm"), lineWidth: 1.5 });
    for (const { x, y, degrees, size_m: size, uplink_mbps: rate, failure_risk: risk, samples } of places) {
      const [left, top] = view.toScreen(fleet.drawn(fleet.metres(x, y, degrees)));
      const [width, height] = [size, fleet.folded ? ROW_HEIGHT_M : size].map((side) => Math.max(side * view.scale, 3));
      context.fillStyle = rate > 0 ? ramp.colour(rate) : colour("idle");
      context.globalAlpha = 0.25 + 0.4 * Math.min(samples / SURE_SAMPLES, 1);
      context.fillRect(left - width / 2, top - height / 2, width, height);
      context.globalAlpha = 1;
      if (risk >= LOSSY_SHARE) context.strokeRect(left - width / 2 + 1, top - height / 2 + 1, width - 2, height - 2);
    }
    this.#explain(places.length, ramp);
  }

  #explain(count, ramp) {
    const entries = count
      ? [
          ramp.isEmpty ? element("span", "", "No upload has been timed here") : ramp.legend("", ", fainter if unsure"),
          element("span", "", mark("lossy"), `${percent(LOSSY_SHARE)} or more of uploads lost`),
        ]
      : ["Nothing has been learned of this link here."];
    byId("layer-legend").replaceChildren(...(this.showsLearned ? entries : []));
    byId("legend").classList.toggle("no-cells", this.showsLearned);
  }
}
