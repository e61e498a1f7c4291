import assert from "node:assert/strict";
import { mock } from "node:test";
import { connect, DbError, sql } from "@gantry/db";
import { onCluster, sharedPostgres } from "../testdata/backends.ts";
import { memoryLog } from "../testdata/gantry.ts";
import { bytesOf, counts, instance } from "../testdata/images.ts";
import { until } from "../web/testdata/web.ts";
import { openBlobStore } from "./open_blob_store.ts";
import { endStalledSessions, exclusively } from "./write_lock.ts";

/** A node that soon looks for work. */
const QUICK = { interval: 20 };
const STUDY = { StudyInstanceUID: "1.2.3" };
const addsRow = (work) =>
  [work].flat().some((one) => /insert into instances/.test(one.compile("postgres").text));

/** Stops all that a node asks of its database, from the first call that `when` picks until `resume`. */
function pause({ db }, when = () => true) {
  const paused = Promise.withResolvers(), resumed = Promise.withResolvers();
  let stopped = false;
  for (const name of ["batch", "query"]) {
    const original = db[name].bind(db);
    db[name] = async (work, options) => {
      stopped ||= when(work);
      if (stopped) {
        paused.resolve();
        await resumed.promise;
      }
      return await original(work, options);
    };
  }
  return { paused: paused.promise, resume: resumed.resolve, [Symbol.dispose]: resumed.resolve };
}

/** An instance whose second half comes only after `finish`. */
async function halfSent() {
  const whole = await instance({ PixelData: new Uint8Array(4096) }), { open, ...identity } = whole;
  const bytes = await bytesOf(open()), begun = Promise.withResolvers(), rest = Promise.withResolvers();
  async function* dataSet() {
    yield bytes.subarray(0, 2048);
    begun.resolve();
    await rest.promise;
    yield bytes.subarray(2048);
  }
  return { ...identity, whole, dataSet: dataSet(), begun: begun.promise, finish: rest.resolve };
}

/** Each row has its file and the reverse, each file is whole, and all counters agree with the rows. */
async function assertInStep(place, node, count) {
  const blobs = async () =>
    (await node.db.query(sql`select blob from instances order by blob`)).map(({ blob }) => blob);
  await until(async () => `${await blobs()}` === `${await place.files.list()}`);
  let instances = 0, bytes = 0;
  const studies = await Array.fromAsync(node.find({ NumberOfStudyRelatedInstances: null }));
  for (const study of studies) {
    const stored = await node.retrieve(study);
    assert.equal(study.get("NumberOfStudyRelatedInstances"), stored.length);
    for (const one of stored) {
      [instances, bytes] = [instances + 1, bytes + (await bytesOf(one.open())).length];
    }
  }
  const statistics = await node.statistics();
  assert.deepEqual(statistics, { ...statistics, studies: studies.length, instances, bytes });
  assert.deepEqual([instances, await place.files.list("damaged")], [count, []]);
}

onCluster("nodes that start together migrate once, and are one archive", async (place) => {
  const nodes = await Promise.all([1, 2, 3].map(() => place.node()));
  const steps = await nodes[0].db.query(sql`select version from gantry_migrations order by version`);
  assert.deepEqual(steps.map(({ version }) => version), [1, 2]);
  await Promise.all(nodes.map(async (node) => node.store(await instance())));
  await assertInStep(place, await place.node({ readOnly: true }), 3);
});

onCluster(
  "the same instances through two nodes, in opposite orders, are each stored and counted once",
  async (place) => {
    const [a, b] = [await place.node(), await place.node()];
    const sent = await Promise.all(
      Array.from({ length: 60 }, (_, i) => instance({ StudyInstanceUID: `1.${i % 6}` })),
    );
    const receipts = await Promise.all([
      ...sent.map((one) => a.store(one)),
      ...sent.toReversed().map((one) => b.store(one)),
    ]);
    assert.deepEqual(receipts.map(({ outcome }) => outcome).sort(), [
      ...Array(60).fill("duplicate"),
      ...Array(60).fill("stored"),
    ]);
    await assertInStep(place, a, 60);
    assert.equal((await b.changes()).length, 60);
  },
);

onCluster("deletions on one node race stores and resends on both", async (place) => {
  const nodes = [await place.node(), await place.node()];
  const sent = await Promise.all([1, 2, 3].map(() => instance()));
  let sending = true;
  await Promise.all([
    Promise.all(nodes.flatMap((node) =>
      sent.map(async (one) => {
        for (let i = 0; i < 8; i++) assert.notEqual((await node.store(one)).outcome, "conflict");
      })
    )).finally(() => sending = false),
    ...nodes.map(async (node) => {
      while (sending) await node.delete(STUDY);
    }),
  ]);
  for (const one of sent) await nodes[0].store(one);
  await assertInStep(place, nodes[1], 3);
});

onCluster("the feed shows no change while an earlier one is still to commit", async (place) => {
  const db = await place.connect();
  const gate = await db.reserve();
  await gate.execute(sql`select pg_advisory_lock(77)`);
  // The hook runs after the change has its number.
  const slow = await place.node({
    hook: () => ({ statements: () => [sql`select pg_advisory_xact_lock(77)`] }),
  });
  const quick = await place.node();
  await quick.store(await instance({ SOPInstanceUID: "1.0" }));
  const waiting = async () => (await db.query(sql`select 1 from pg_locks where not granted`)).length;
  const stores = [slow.store(await instance({ SOPInstanceUID: "1.1" }))];
  await until(async () => await waiting() === 1);
  let overtook = false;
  stores.push(quick.store(await instance({ SOPInstanceUID: "1.2" })).then(() => overtook = true));
  await until(async () => overtook || await waiting() === 2);
  const seen = await quick.changes();
  await gate.execute(sql`select pg_advisory_unlock(77)`);
  await Promise.all([...stores, gate.release()]);
  seen.push(...await quick.changes({ after: seen.at(-1).cursor }));
  assert.deepEqual(seen.map(({ sopInstanceUid }) => sopInstanceUid), ["1.0", "1.1", "1.2"]);
});

onCluster("a starting node leaves alone what a live node has in flight", async (place) => {
  const live = await place.node();
  const arriving = await halfSent();
  const stores = [live.store(arriving)];
  await arriving.begun;
  using stop = pause(live, addsRow);
  stores.push(live.store(await instance()));
  await stop.paused;
  const before = await place.files.list();
  const starting = await place.node();
  assert.deepEqual([await place.files.list(), (await counts(starting)).instances], [before, 0]);
  stop.resume();
  arriving.finish();
  assert.deepEqual((await Promise.all(stores)).map(({ outcome }) => outcome), ["stored", "stored"]);
  await assertInStep(place, starting, 2);
});

onCluster(
  "a survivor recovers a silent node's files, and that node loses nothing when it comes back",
  async (place) => {
    const hooked = [];
    const hook = () => ({ statements: () => [], committed: (records) => hooked.push(...records) });
    const silent = await place.node({ ...QUICK, leaseTime: 200, hook });
    const [sent, arriving] = [await instance(), await halfSent()];
    const stores = [silent.store(arriving)];
    await arriving.begun;
    using stop = pause(silent, addsRow);
    stores.push(silent.store(sent));
    await stop.paused;

    const survivor = await place.node({ ...QUICK, leaseTime: 200, hook });
    await until(async () =>
      (await survivor.db.query(sql`select 1 from segments where sealed = 0`)).length === 0
    );
    await assertInStep(place, survivor, 1);
    assert.equal((await survivor.store(sent)).outcome, "duplicate");
    await survivor.close();

    stop.resume();
    arriving.finish();
    for (const { reason } of await Promise.allSettled(stores)) assert.equal(reason.code, "STORAGE_FAILED");
    await silent.store(arriving.whole);
    await assertInStep(place, silent, 2);
    assert.equal(hooked.length, 2);
  },
);

onCluster(
  "a node that is paused as it drops a resend does not take away an image that was deleted and stored anew",
  async (place) => {
    const { prototype } = (await openBlobStore(place.storage)).constructor, { purge } = prototype;
    const survivor = await place.node(QUICK);
    const sent = await instance();
    for (const moment of ["before its commit", "before the removal"]) {
      await using silent = await place.node(QUICK);
      await survivor.store(sent);
      let removing = false;
      using stop = pause(
        silent,
        (work) =>
          removing ||
          (moment === "before its commit" &&
            [work].flat().some((one) => /into trash/.test(one.compile("postgres").text))),
      );
      if (moment === "before the removal") {
        prototype.purge = async function (keys) {
          prototype.purge = purge;
          removing = true;
          await silent.db.query(sql`select 1`);
          return await this.purge(keys);
        };
      }
      const resend = silent.store(sent).catch((error) => error);
      await stop.paused;
      await survivor.delete(STUDY);
      const its = sql`prefix = (select max(prefix) from segments)`;
      await until(async () =>
        (await survivor.db.execute(sql`update segments set lease = 0 where sealed = 0 and ${its}`))
          .changes === 0
      );
      await survivor.store(sent);
      stop.resume();
      await resend;
      await assertInStep(place, survivor, 1);
    }
  },
);

onCluster("a commit that was given up for lost counts once, however late it lands", async (place) => {
  const node = await place.node(QUICK);
  const batch = node.db.batch.bind(node.db);
  for (const landed of [true, false]) {
    let late;
    node.db.batch = async (statements) => {
      if (late || !addsRow(statements)) return await batch(statements);
      late = () => batch(statements);
      if (landed) await late();
      throw new DbError("CONNECTION_LOST", "as the test asks");
    };
    await assert.rejects(node.store(await instance()), { code: "STORAGE_FAILED" });
    await assertInStep(place, node, 1);
    await until(async () => (await node.db.query(sql`select 1 from segments where sealed = 0`)).length === 0);
    await node.delete(STUDY);
    await assert.rejects(late(), /taken over/);
    await assertInStep(place, node, 0);
  }
});

onCluster("a first node that waits for a slow store does not look silent", async (place) => {
  using stack = new DisposableStack();
  stack.defer(() => mock.restoreAll());
  const { setInterval } = globalThis, { create } = place.files.prototype;
  const asked = Promise.withResolvers(), answered = Promise.withResolvers();
  globalThis.setInterval = (tick) => setInterval(tick, 10);
  stack.defer(() => globalThis.setInterval = setInterval);
  mock.method(place.files.prototype, "create", async function (...args) {
    asked.resolve();
    await answered.promise;
    return await create.apply(this, args);
  });
  const db = await place.connect(), starting = place.node(), signs = new Set();
  await asked.promise;
  await until(async () => {
    const holders = await db.query(sql`
      select state_change::text as at from pg_stat_activity join pg_locks using (pid)
      where locktype = 'advisory' and mode = 'ExclusiveLock' and objid = 'archive'::regclass::oid`);
    for (const { at } of holders) signs.add(at);
    return signs.size > 3;
  }).finally(answered.resolve);
  assert.equal((await (await starting).store(await instance())).outcome, "stored");
});

onCluster("a node that falls silent while it holds the lock is put out", async (place) => {
  const [silent, other] = [await place.node(), await place.node()];
  const locked = Promise.withResolvers(), resumed = Promise.withResolvers();
  const holding = exclusively(silent.db, () => (locked.resolve(), resumed.promise));
  await locked.promise;
  const storing = other.store(await instance());
  await until(async () => (await other.db.query(sql`select 1 from pg_locks where not granted`)).length > 0);
  await endStalledSessions(other.db, 0);
  await storing;
  resumed.resolve();
  await assert.rejects(holding, { code: "CONNECTION_LOST" });
});

onCluster(
  "a write that is past its time is given up, and a store that may be in doubt is not acknowledged",
  async (place) => {
    const node = await place.node(QUICK), { db } = node, { batch } = db;
    using stack = new DisposableStack();
    stack.defer(() => mock.restoreAll());
    const clocks = new Map();
    mock.method(AbortSignal, "timeout", () => {
      const clock = new AbortController();
      return clocks.set(clock.signal, clock), clock.signal;
    });
    const expire = (signal) => clocks.get(signal).abort(new Error("too late"));

    const stuck = exclusively(db, (tx) => tx.query(sql`select pg_sleep(3600)`));
    await until(async () =>
      (await db.query(sql`select 1 from pg_stat_activity where wait_event = 'PgSleep'`)).length > 0
    );
    [...clocks.keys()].forEach(expire);
    await assert.rejects(stuck, /too late/);

    db.batch = async (...work) => {
      const results = await batch.apply(db, work);
      if (addsRow(work[0])) expire(work[1].signal);
      return results;
    };
    await assert.rejects(node.store(await instance()), /too late/);
    await assertInStep(place, node, 1);
  },
);

onCluster("commits are durable and see each other whatever the server's defaults are", async (place) => {
  const defaults = " -c synchronous_commit=off -c default_transaction_isolation=serializable";
  const { log, lines } = memoryLog();
  const { db } = await place.node({ db: place.options.db + encodeURIComponent(defaults), log });
  assert.deepEqual(
    await db.query(
      sql`select current_setting('synchronous_commit') as commit, current_setting('transaction_isolation') as isolation`,
    ),
    [{ commit: "on", isolation: "read committed" }],
  );
  assert.match(lines(), /fsync off/);

  const { url } = await sharedPostgres();
  await using admin = await connect(url);
  await admin.execute(sql`create database western encoding 'LATIN1' template template0`);
  await assert.rejects(place.node({ db: url.replace(/postgres$/, "western") }), /encoding is LATIN1.*UTF8/);
});

onCluster("a user who may not make tables is told what to do", async (place) => {
  const db = await place.connect();
  const [{ schema }] = await db.query(sql`select current_schema() as schema`);
  await db.execute(sql`create role guest`);
  await db.execute(sql`grant usage on schema ${sql.id(schema)} to guest`);
  await assert.rejects(place.node({ db: `${place.options.db}%20-c%20role%3Dguest` }), /createdb -O/);
});

onCluster("a node and its watchers carry on after PostgreSQL restarts", async (place) => {
  const node = await place.node(QUICK);
  const watched = (async () => {
    const uids = [];
    for await (const change of node.watch({ after: 0 })) {
      if (uids.push(change.sopInstanceUid) === 3) return uids;
    }
  })();
  const sent = await Promise.all(["1.1", "1.2", "1.3"].map((SOPInstanceUID) => instance({ SOPInstanceUID })));
  await node.store(sent[0]);
  const server = await sharedPostgres();
  await server.stop();
  try {
    await assert.rejects(node.store(sent[1]), { code: "STORAGE_FAILED" });
    await assert.rejects(node.ping(), { code: "STORAGE_FAILED" });
  } finally {
    await server.start();
  }
  for (const one of sent) await node.store(one);
  assert.deepEqual(await watched, ["1.1", "1.2", "1.3"]);
  await assertInStep(place, node, 3);
});
