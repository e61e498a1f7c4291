import assert from "node:assert/strict";
import { connect, sql } from "@gantry/db";
import { createLogger } from "@gantry/logger";
import { needs } from "#testing";
import { POSTGRES, startPostgres } from "#testing/servers";
import { LEASE } from "./job_claim.ts";
import { JobQueue } from "./job_queue.ts";
import { manualClock } from "./testdata/manual_clock.ts";

const log = createLogger({ writers: [] });
const LONGEST_BACK_OFF = 300_000;

const jobs = (lane, count) =>
  Array.from({ length: count }, (_, i) => ({ kind: "k", lane, subject: `${lane}${i}` }));
const subjects = async (queue, filter) => (await queue.list(filter)).jobs.map(({ subject }) => subject);

/** Finishes every job, and gives the list of their subjects. */
function finishAll(queue) {
  const done = [];
  queue.handle("k", {
    batchSize: 10,
    run(batch) {
      for (const job of batch) done.push(job.subject), job.done();
    },
  });
  return done;
}

/** Keeps the first batch until the test lets go. */
function hold(queue) {
  const begun = Promise.withResolvers(), { promise, resolve: release } = Promise.withResolvers();
  queue.handle("k", {
    batchSize: 2,
    run: (batch, { signal }) => (begun.resolve({ batch, signal, release }), promise),
  });
  return begun.promise;
}

const CASES = {
  async "jobs run in order and in batches, and a kind without a handler stays"({ queue }) {
    await queue.add(...jobs("A", 25), { kind: "other", lane: "A", subject: "x" });
    const done = finishAll(queue);
    await queue.drain();
    assert.deepEqual(done, jobs("A", 25).map(({ subject }) => subject));
    assert.deepEqual(await subjects(queue), ["x"]);
  },

  async "a dead destination costs one attempt for each back-off, on all nodes together"(
    { queue, open, clock },
  ) {
    await queue.add(...jobs("DEAD", 300), ...jobs("LIVE", 3));
    const other = await open();
    let attempts = 0, delivered = 0, dead = true;
    const run = (batch, { lane }) => {
      if (lane === "DEAD" && dead) throw new Error(`refused\0\n${++attempts}`);
      for (const job of batch) delivered++, job.done();
    };
    for (const node of [queue, other]) node.handle("k", { batchSize: 50, run });
    await queue.drain();
    assert.deepEqual([attempts, delivered], [1, 3]);
    for (let failures = 1; failures <= 11; failures++) {
      const [lane] = await queue.summary();
      assert.deepEqual([lane.lane, lane.waiting, lane.error], ["DEAD", 300, `refused ${failures}`]);
      const wait = lane.nextAttempt - clock.now(), most = Math.min(500 * 2 ** failures, LONGEST_BACK_OFF);
      assert(wait >= most / 2 && wait <= most, `${wait} after ${failures}`);
      clock.advance(wait - 1);
      await queue.drain();
      assert.equal(attempts, failures);
      clock.advance(1);
      await Promise.all([queue.drain(), other.drain()]);
      assert.equal(attempts, failures + 1);
    }
    dead = false;
    assert.equal(await queue.retry({ lane: "DEAD" }), 300);
    await queue.drain();
    assert.deepEqual([delivered, await queue.summary()], [303, []]);
  },

  async "a refused job holds up no other, and is never dropped"({ queue, clock }) {
    await queue.add(...jobs("A", 5));
    queue.handle("k", { run: ([job]) => job.subject === "A0" ? job.fail(new Error("no")) : job.done() });
    for (let attempts = 1; attempts < 15; attempts++) {
      await queue.drain();
      const { jobs: left } = await queue.list();
      assert.deepEqual(left.map((job) => [job.subject, job.attempts, job.error]), [["A0", attempts, "no"]]);
      clock.advance(LONGEST_BACK_OFF);
    }
    const [{ failing, error }] = await queue.summary();
    assert.deepEqual([failing, error], [1, null]);
  },

  async "a job that makes its handler throw does not stay at the head"({ queue, clock }) {
    await queue.add(...jobs("A", 4));
    queue.handle("k", {
      batchSize: 2,
      run: (batch) => batch.forEach((job) => assert(job.subject !== "A0") ?? job.done()),
    });
    for (let i = 0; i < 3; i++) await queue.drain(), clock.advance(LONGEST_BACK_OFF);
    assert.deepEqual(await subjects(queue), ["A0"]);
  },

  async "a handler that settles nothing is not called without end"({ queue }) {
    await queue.add(...jobs("A", 1));
    queue.handle("k", { run() {} });
    await queue.drain();
    assert.deepEqual(await subjects(queue, { failing: true }), ["A0"]);
  },

  async "a lease is renewed during long work, and the work ends if its jobs are cancelled"(
    { queue, open, clock },
  ) {
    await queue.add(...jobs("A", 2));
    const held = hold(queue), working = queue.drain(), { signal } = await held;
    const other = await open(), done = finishAll(other);
    for (let i = 0; i < 5; i++) {
      clock.advance(LEASE / 2);
      await clock.timerSet();
      await other.drain();
    }
    assert.deepEqual([done, signal.aborted], [[], false]);
    assert.equal(await other.cancel({ lane: "A" }), 2);
    clock.advance(LEASE / 2);
    await working;
    assert(signal.aborted);
  },

  async "a silent node's jobs go to another, and its late verdict changes nothing"({ queue, open }) {
    await queue.add(...jobs("A", 2));
    const held = hold(queue), working = queue.drain(), { batch, release } = await held;
    const later = manualClock(), other = await open(later);
    other.handle("k", { run: ([job]) => job.fail("taken over") });
    later.advance(LEASE);
    await other.drain();
    batch[0].done(), batch[1].fail("late"), release();
    await working;
    assert.deepEqual((await queue.list()).jobs.map(({ error }) => error), ["taken over", "taken over"]);
  },

  async "a job that is replaced while it runs waits for its new time, which retry leaves alone"(
    { queue, clock },
  ) {
    await queue.add(...jobs("A", 1));
    const held = hold(queue), working = queue.drain(), { batch, release } = await held;
    await queue.add({ ...jobs("A", 1)[0], delay: 5000 });
    batch[0].done(), release();
    await working;
    const done = finishAll(queue);
    await queue.retry();
    await queue.drain();
    assert.deepEqual(done, []);
    clock.advance(5000);
    await queue.drain();
    assert.deepEqual(done, ["A0"]);
  },

  async "stopping waits for no handler, keeps what was done, and gives the rest back"({ queue, open }) {
    const held = hold(queue);
    queue.start();
    await queue.add(...jobs("A", 2));
    (await held).batch[0].done();
    await queue[Symbol.asyncDispose]();
    assert.deepEqual(await subjects(queue, { failing: true }), []);
    const other = await open(), done = finishAll(other);
    await other.drain();
    assert.deepEqual(done, ["A1"]);
  },

  async "two queues share a lane, and run each job once"({ queue, open }) {
    await queue.add(...jobs("A", 300));
    const nodes = [queue, await open()], begun = nodes.map(() => Promise.withResolvers()), done = [];
    await Promise.all(nodes.map((node, i) => {
      async function run(batch) {
        begun[i].resolve();
        await begun[1 - i].promise;
        for (const job of batch) done.push(job.subject), job.done();
      }
      node.handle("k", { batchSize: 7, run });
      return node.drain();
    }));
    assert.deepEqual(done.sort(), jobs("A", 300).map(({ subject }) => subject).sort());
  },

  async "lists have pages, and an ID is never used again"({ queue }) {
    await queue.add(...jobs("A", 3));
    const first = await queue.list({}, { limit: 2 }),
      last = await queue.list({}, { after: first.next, limit: 1 });
    assert.deepEqual([first.jobs.length, last.jobs[0].subject, last.next], [2, "A2", null]);
    assert.equal(await queue.cancel({ id: last.jobs[0].id }), 1);
    await queue.add(...jobs("B", 1));
    assert.equal(await queue.cancel({ id: last.jobs[0].id }), 0);
  },
};

async function runCases(t, databases, more) {
  for (const [name, run] of Object.entries({ ...CASES, ...more })) {
    await t.step(name, async () => {
      await using stack = new AsyncDisposableStack();
      const clock = manualClock(), [db] = databases;
      let opened = 0;
      const open = async (own = clock) =>
        stack.use(await JobQueue.open(databases[opened++ % databases.length], { log, clock: own }));
      const queue = await open();
      await queue.cancel({});
      await run({ queue, open, clock, db });
    });
  }
}

Deno.test("the queue on SQLite", async (t) => {
  await using db = await connect("sqlite::memory:");
  await runCases(t, [db], {
    async "a restart takes its claims back at once"({ queue, open }) {
      await queue.add(...jobs("A", 2));
      const held = hold(queue);
      queue.start();
      await held;
      const restarted = await open(), again = hold(restarted);
      restarted.start();
      assert.equal((await again).batch.length, 2);
    },
  });
});

needs(...POSTGRES)("two queues on one PostgreSQL", async (t) => {
  await using server = await startPostgres();
  await using one = await connect(server.url);
  await using two = await connect(server.url);
  await runCases(t, [one, two], {
    async "a locked job is skipped, not waited for"({ queue, db }) {
      await queue.add(...jobs("A", 3));
      await using tx = await db.begin();
      await tx.query(sql`select * from jobs where subject = 'A0' for update`);
      const held = hold(queue);
      queue.start();
      assert.deepEqual((await held).batch.map(({ subject }) => subject), ["A1", "A2"]);
    },
  });
});
