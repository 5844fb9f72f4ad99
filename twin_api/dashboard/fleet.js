// The fleet as the digests describe it: where each vehicle and cell is, in metres.

const FORGET_MS = 10000;
const GLIDE_MS = 500;
const JUMP_M = 150;
const METRES_PER_DEGREE = 111195;
const ROW_M = 500;
const ROW_GAP_M = 85;

export class Fleet {
  vehicles = new Map();
  cells = new Map();
  /** A long straight road, such as the built-in ring, is drawn in rows. */
  folded = false;
  #origin = null;

  take(digest, now) {
    const degrees = digest.vehicles.find((seen) => seen.degrees);
    this.#origin ??= degrees && { x: degrees.x, y: degrees.y };
    const inDegrees = new Set(digest.vehicles.filter((seen) => seen.degrees).map((seen) => seen.rsu));
    for (const cell of digest.cells) {
      this.cells.set(cell.id, { ...cell, at: this.#metres(cell, inDegrees.has(cell.id)), seenAt: now });
    }
    for (const seen of digest.vehicles) {
      const before = this.vehicles.get(seen.id);
      const at = this.#metres(seen, seen.degrees);
      const handoverAt = seen.handover ? now : before?.handoverAt;
      const from = before ? this.#glided(before, now) : at;
      if (seen.doing === "offline") this.vehicles.delete(seen.id);
      else
        this.vehicles.set(seen.id, {
          ...seen,
          at,
          from: distance(from, at) < JUMP_M ? from : at,
          seenAt: now,
          handoverAt,
        });
    }
    this.tidy(now);
  }

  /** Forgets silent vehicles and long-unused cells, and counts each cell's load. */
  tidy(now) {
    for (const [id, vehicle] of this.vehicles) if (now - vehicle.seenAt > FORGET_MS) this.vehicles.delete(id);
    for (const [id, cell] of this.cells) {
      cell.load = 0;
      if (now - cell.seenAt > 12 * FORGET_MS || !this.vehicles.size) this.cells.delete(id);
    }
    for (const { doing, rsu } of this.vehicles.values())
      if (doing === "mec" && this.cells.has(rsu)) this.cells.get(rsu).load += 1;
    const places = [...this.vehicles.values(), ...this.cells.values()].map((each) => each.at);
    const [left, right] = extent(places.map(([x]) => x));
    this.folded = places.every(([, y]) => y === 0) && left >= 0 && right - left > ROW_M;
    this.rowM = ROW_M * Math.max(Math.round(Math.sqrt(right / (4 * ROW_M))), 1);
  }

  /** Where to draw a place. */
  drawn([x, y]) {
    return this.folded ? [x % this.rowM, -Math.floor(x / this.rowM) * ROW_GAP_M] : [x, y];
  }

  /** Where to draw a vehicle now. It glides between reports, since digests come only twice a second. */
  position(vehicle, now) {
    return this.drawn(this.#glided(vehicle, now));
  }

  #glided({ from, at, seenAt }, now) {
    const share = Math.min(Math.max((now - seenAt) / GLIDE_MS, 0), 1);
    return [from[0] + share * (at[0] - from[0]), from[1] + share * (at[1] - from[1])];
  }

  #metres({ x, y }, degrees) {
    if (!degrees) return [x, y];
    const shrink = Math.cos((this.#origin.y * Math.PI) / 180);
    return [(x - this.#origin.x) * shrink * METRES_PER_DEGREE, (y - this.#origin.y) * METRES_PER_DEGREE];
  }
}

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
