// Colours for uplink rates.

import { element, mark } from "./dom.js";
import { number } from "./format.js";
import { extent } from "./geometry.js";

/** Viridis, from slow to fast. It keeps its order without colour vision. */
const COLOURS = ["#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39", "#fde725"];
/** Rates that hardly differ must not look far apart. */
const LEAST_RATIO = 2;

/** Logarithmic, over those of the rates that are above 0. */
export class Ramp {
  constructor(rates) {
    const [slowest, fastest] = extent(rates.filter((rate) => rate > 0));
    const widening = Math.max(Math.sqrt((LEAST_RATIO * slowest) / fastest), 1);
    this.isEmpty = slowest > fastest;
    [this.low, this.high] = [slowest / widening, fastest * widening];
  }

  colour(rate) {
    const share = Math.log(rate / this.low) / Math.log(this.high / this.low);
    return COLOURS[Math.min(Math.floor(COLOURS.length * share), COLOURS.length - 1)];
  }

  legend(before, after) {
    const bar = mark("ramp");
    bar.style.background = `linear-gradient(90deg, ${COLOURS})`;
    return element("span", "", `${before}${number(this.low)} `, bar, `${number(this.high)} Mbit/s${after}`);
  }
}
