import assert from "node:assert/strict";
import { filesIn } from "../images.ts";
import { Disk, seeded } from "./disk.ts";
import { Machine } from "./machine.ts";
import { FRESH } from "./scenarios.ts";
import { Site } from "./site.ts";

const pick = (list, random) => list[Math.floor(random() * list.length)];
const isOfIndex = ({ path }) => path.includes("index.db");
const describe = ({ action, path, at }) => `point ${at} (${action} ${path})`;

/** Says in which circumstances a check failed. */
async function under(circumstance, work) {
  try {
    return await work();
  } catch (error) {
    throw new Error(`${circumstance}\n${error.message}`, { cause: error.cause ?? error });
  }
}

/** Puts faults into one scenario. A state is `{ disk, ledger }`: what a life of the archive begins with. */
export class Exploration {
  /** How many times the archive was started on what a fault had left, and checked. */
  recoveries = 0;
  #scenario;
  #options;
  #random;
  #clean;
  #initial = { disk: new Disk(), ledger: Site.EMPTY };

  /** `root` is a scratch folder. `thorough` takes the short cuts away. The rest is for the `Machine`. */
  constructor(scenario, options) {
    this.#scenario = scenario;
    this.#options = options;
    this.#random = seeded(options.seed);
  }

  /** Runs the scenario without faults, which finds its points. Gives how many there are. */
  async discover() {
    const { before } = this.#scenario;
    if (before) {
      const { disk, ledger } = await this.#live(this.#initial, { ignoresSync: undefined }, async (site) => {
        await site.start({ must: true });
        await before(site);
      });
      // It has been off for long enough that all has reached the disk.
      this.#initial = { disk: disk.settled(), ledger };
    }
    this.#clean = await this.#live(this.#initial, {}, async (site) => {
      await site.start({ must: true });
      await this.#scenario.run(site);
    });
    // A change that went round the machine would be neither a point nor lost in a power cut.
    const { root } = this.#options;
    const modelled = [...this.#clean.disk.contents()].filter(([, bytes]) => bytes);
    assert.deepEqual(filesIn(root), modelled.map(([path]) => path).sort());
    for (const [path, bytes] of modelled) assert(bytes.equals(Deno.readFileSync(`${root}/${path}`)), path);
    return this.#pointsOf(this.#clean).length;
  }

  /** Cuts the power before each point, and after the last. */
  powerCuts() {
    return this.#cutEverywhere(this.#clean, { verify: true, every: this.#options.thorough });
  }

  /** Fails each point, and lets the archive run on. */
  async faults(kind) {
    const { thorough } = this.#options;
    for (const point of this.#pointsOf(this.#clean, { every: thorough })) {
      if (kind === "full" && ["remove", "truncate"].includes(point.action)) continue;
      const isMinor = isOfIndex(point) &&
        (kind === "failing" || (kind === "full" && point.action === "sync"));
      if (isMinor && !thorough) continue;
      await under(
        `Disk ${kind} at ${describe(point)}`,
        () => this.#survive(this.#initial, { point, kind, run: this.#scenario.run }),
      );
    }
  }

  /** Kills the process before each point, and has a second fault strike the recovery. */
  async secondFaults() {
    const { thorough } = this.#options;
    for (const first of this.#pointsOf(this.#clean)) {
      const state = { disk: this.#clean.disk.afterKill(first.moment), ledger: first.note };
      await under(`Killed before ${describe(first)}`, async () => {
        const recovery = await this.#recover(state);
        await this.#cutEverywhere(recovery, { worstOnly: !thorough });
        for (const point of this.#pointsOf(recovery)) {
          if (isOfIndex(point) || !(thorough || point.path.endsWith(".dcm"))) continue;
          const kind = thorough ? pick(["error", "failing", "full"], this.#random) : "error";
          await under(
            `then disk ${kind} in recovery at ${describe(point)}`,
            () => this.#survive(state, { point, kind, run() {} }),
          );
        }
      });
    }
  }

  /** One life of the archive, on a copy of the state. */
  async #live({ disk, ledger }, options, work) {
    const site = new Site(ledger, this.#scenario);
    using machine = new Machine(disk.afterKill(), { ...this.#options, ...options, note: () => site.ledger });
    site.machine = machine;
    try {
      await work(site);
    } finally {
      await site.stop();
    }
    return { disk: machine.disk, ledger: site.ledger, points: machine.points };
  }

  /** Unless `every` one is wanted, one of the writes that SQLite makes in a row stands for them all. */
  #pointsOf({ points }, { every = false } = {}) {
    const groups = [];
    points.forEach((point, at) => {
      const last = points[at - 1];
      const continues = !every && isOfIndex(point) && point.action === "write" &&
        last?.action === "write" && last.path === point.path;
      if (!continues) groups.push([]);
      groups.at(-1).push({ ...point, at });
    });
    const random = seeded(this.#options.seed);
    return groups.map((group) => pick(group, random));
  }

  /** With `worstOnly`, all is lost that can be. */
  async #cutEverywhere(life, { verify, every, worstOnly }) {
    const end = {
      action: "after",
      path: "the last",
      at: life.points.length,
      moment: life.disk.now,
      note: life.ledger,
    };
    const seen = new Map();
    for (const point of [...this.#pointsOf(life, { every }), end]) {
      const keys = seen.get(point.note) ?? seen.set(point.note, new Set()).get(point.note);
      const outcomes = life.disk.powerCuts(point.moment, this.#random);
      for (const [i, { key, disk }] of outcomes.slice(0, worstOnly ? 1 : undefined).entries()) {
        if (keys.has(key)) continue;
        keys.add(key);
        await under(
          `Power cut before ${describe(point)}, outcome ${i + 1} of ${outcomes.length}`,
          () => this.#recover({ disk: disk(), ledger: point.note }, { verify }),
        );
      }
    }
  }

  #recover(state, { verify } = {}) {
    this.recoveries++;
    return this.#live(state, {}, async (site) => {
      await site.start({ must: true });
      await site.check();
      if (verify) await site.verify();
    });
  }

  /** The archive must get over the fault by itself, and a power cut during it or after it must do no harm. */
  async #survive(state, { point, kind, run }) {
    const marks = [];
    const life = await this.#live(state, { fault: { at: point.at, kind } }, async (site) => {
      const { machine } = site;
      const mark = (when) => marks.push({ when, moment: machine.disk.now, ledger: site.ledger });
      if (await site.start()) await run(site);
      // A point that has not come yet is one of the shutdown.
      if (machine.struck) await site.wait(1);
      else await site.stop();
      assert.equal(machine.struck?.action, point.action, "The run did not repeat the one without faults");
      mark("before the disk is mended");
      machine.mend();
      if (!site.isRunning) await site.start({ must: true });
      await under("and the archive ran on", async () => {
        await site.check();
        for (const image of [...site.ledger.unanswered, FRESH]) {
          assert(await site.store(image), `The archive does not store again: ${image.uid}`);
        }
        await site.check();
      });
      mark("after the senders tried again");
    });
    for (const { when, moment, ledger } of marks) {
      const outcomes = life.disk.powerCuts(moment, this.#random);
      const chosen = when === marks[0].when ? pick(outcomes, this.#random) : outcomes[0];
      await under(`then a power cut ${when}`, () => this.#recover({ disk: chosen.disk(), ledger }));
    }
  }
}
