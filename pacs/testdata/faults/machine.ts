import { setImmediate } from "node:timers";
import { seeded } from "./disk.ts";

/** What needs room, and so fails for as long as the disk is full. */
const NEEDS_ROOM = ["create", "mkdir", "write", "rename"];

/** The machine that is switched on. Calls for paths outside its folder go to the system as they are. */
export let machine;

function systemError(code, path) {
  const text = code === "ENOSPC"
    ? "No space left on device (os error 28)"
    : "Input/output error (os error 5)";
  return Object.assign(new Error(`${text}: ${path}`), { code });
}

/**
 * Stands between the product and a real folder, which plays the page cache. It tells a `Disk` of each change, lists
 * it as a point where a fault can strike, and fails it if that is the plan. Calls that the product waits for are
 * carried out one at a time in a seeded order, so a run can be repeated up to any of its points.
 */
export class Machine {
  /** `{ action, path, moment, note }` for each change that was asked for. */
  points = [];
  /** The callbacks of `setInterval`, which run only in `tick`. */
  intervals = new Map();
  /** The point at which the fault struck, once it has. */
  struck;
  #options;
  #fault;
  #random;
  #waiting = [];
  #running;

  /**
   * `fault` is `{ at, kind }`: at that point there is one `error`, or the disk is `failing` or `full` until `mend`.
   * `note` is called at each point. `ignoresSync` picks the paths whose syncs do nothing.
   */
  constructor(disk, options) {
    this.disk = disk;
    this.root = options.root;
    this.#options = options;
    this.#fault = options.fault;
    this.#random = seeded(options.seed);
    for (const { name } of [...Deno.readDirSync(this.root)]) {
      Deno.removeSync(`${this.root}/${name}`, { recursive: true });
    }
    for (const [path, bytes] of disk.contents()) {
      if (bytes) Deno.writeFileSync(`${this.root}/${path}`, bytes);
      else Deno.mkdirSync(`${this.root}/${path}`);
    }
    machine = this;
  }

  [Symbol.dispose]() {
    machine = undefined;
  }

  /** From the top of the disk; `undefined` if it is not on it. */
  pathOf(path) {
    if (path === this.root) return ".";
    if (String(path).startsWith(`${this.root}/`)) return path.slice(this.root.length + 1);
  }

  mend() {
    this.#fault = undefined;
  }

  /** A point. It throws if the change is to fail. */
  pass(action, path) {
    const code = this.#reach(action, path);
    if (code) throw systemError(code, path);
  }

  /** Gives how many bytes `perform` took. The write that fills the disk is short. */
  write({ node, path, offset, bytes }, perform) {
    const wasFull = this.struck;
    const code = this.#reach("write", path);
    const part = code ? bytes.subarray(0, wasFull ? 0 : bytes.length >> 1) : bytes;
    const count = part.length && perform(part);
    if (count) this.disk.write(node, offset, part.subarray(0, count));
    if (code && !(code === "ENOSPC" && count)) throw systemError(code, path);
    return count;
  }

  sync({ node, path, began }) {
    try {
      this.pass("sync", path);
    } catch (error) {
      this.disk.failSync(node);
      throw error;
    }
    if (!this.#options.ignoresSync?.(path)) this.disk.sync(node, began);
  }

  /** Runs `work` when its turn comes. */
  later(work) {
    const turn = Promise.withResolvers();
    this.#waiting.push(turn.resolve);
    this.#running ??= this.#run();
    return turn.promise.then(work);
  }

  /** Resolves when the product has nothing left to do. */
  async idle() {
    await new Promise(setImmediate);
    await this.#running;
  }

  /** Lets each interval pass once. */
  async tick() {
    for (const callback of this.intervals.values()) callback();
    await this.idle();
  }

  async #run() {
    for (await new Promise(setImmediate); this.#waiting.length > 0; await new Promise(setImmediate)) {
      this.#waiting.splice(Math.floor(this.#random() * this.#waiting.length), 1)[0]();
    }
    this.#running = undefined;
  }

  #reach(action, path) {
    const point = { action, path, moment: this.disk.now, note: this.#options.note() };
    const index = this.points.push(point) - 1;
    const { at = Infinity, kind } = this.#fault ?? {};
    if (index === at) this.struck = point;
    else if (index < at || kind === "error" || (kind === "full" && !NEEDS_ROOM.includes(action))) return;
    return kind === "full" ? "ENOSPC" : "EIO";
  }
}
