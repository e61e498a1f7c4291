import assert from "node:assert/strict";
import { createLogger } from "@gantry/logger";
import { needs, tempDir } from "#testing";
import { POSTGRES, startPostgres } from "#testing/servers";
import { openWithDatabase } from "../archive/open_archive.ts";
import { DataSet, instanceFrom, TransferSyntax, writeDicom } from "../data/mod.ts";
import { image, instance } from "../testdata/images.ts";
import { handleForwarding } from "./forwarder.ts";
import { JobQueue } from "./job_queue.ts";
import { queueHook } from "./queue_hook.ts";
import { stableHandler } from "./stable_studies.ts";
import { manualClock } from "./testdata/manual_clock.ts";

const log = createLogger({ writers: [] });

/** An archive whose destinations note what they get. `judge` may fail an image. */
async function node(
  { rules = [], listeners = [], folder, db: url, storage, judge = () => ({}), clock = manualClock() },
) {
  const stack = new AsyncDisposableStack();
  let queue;
  const { archive, db } = await openWithDatabase(folder ?? stack.use(tempDir()).path, {
    db: url,
    storage,
    hook: async (db) =>
      queueHook(queue = await JobQueue.open(db, { log, clock }), { rules, listeners, stableSeconds: 60 }),
  });
  stack.use(archive), stack.use(queue);
  const sent = {}, audited = [], events = [];
  const destinations = new Map(rules.map(({ to }) => [to, {
    via: "test",
    send(instances, { report }) {
      for (const instance of instances) {
        (sent[to] ??= []).push(instance.sopInstanceUid);
        report({ instance, ...judge(instance) });
      }
    },
  }]));
  handleForwarding(queue, { archive, destinations, audit: (entry) => audited.push(entry), log });
  queue.handle("callback", stableHandler(db, (study, { job }) => (events.push(study), job.done())));
  const store = async (SOPInstanceUID, values, sourceAeTitle) =>
    await archive.store({ ...await instance({ SOPInstanceUID, ...values }), sourceAeTitle });
  return {
    archive,
    queue,
    clock,
    store,
    sent,
    audited,
    events,
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

Deno.test("without a rule or a listener, the ingest gets no hook", () => {
  assert.equal(queueHook(undefined, { rules: [], listeners: [], stableSeconds: 60 }), undefined);
});

Deno.test("rules select by sender and attributes, send once, and never back", async () => {
  await using gantry = await node({
    rules: [
      { to: "ALL" },
      { to: "ALL", match: { Modality: "CT" } },
      { to: "FROM", from: ["CT1", "CT2"] },
      { to: "BOTH", from: "CT1", match: { "(0008,0060)": ["MR", "US"], PatientName: "test*" } },
      { to: "RARE", match: { KVP: 120, Modality: "CT" } },
      { to: "RARE", match: { "RequestAttributesSequence.RequestedProcedureID": "R?" } },
    ],
  });
  await gantry.store("1.1", { KVP: "120.0" }, "CT1");
  await gantry.store("1.2", { Modality: "MR", KVP: 120 }, "CT1");
  await gantry.store(
    "1.3",
    { RequestAttributesSequence: [new DataSet({ RequestedProcedureID: "R1" })] },
    "ALL",
  );
  await gantry.queue.drain();
  assert.equal((await gantry.store("1.1", { KVP: "120.0" }, "CT1")).outcome, "duplicate");
  assert.equal((await gantry.store("1.2", {}, "CT1")).outcome, "conflict");
  await gantry.queue.drain();
  assert.deepEqual(gantry.sent, {
    ALL: ["1.1", "1.2"],
    FROM: ["1.1", "1.2"],
    BOTH: ["1.2"],
    RARE: ["1.1", "1.3"],
  });
  assert.equal(gantry.audited.filter(({ event }) => event === "send").length, 7);
  assert.deepEqual(await gantry.queue.summary(), []);
});

Deno.test("no attribute that a rule names can fail an ingest, however large", async () => {
  await using gantry = await node({
    rules: [
      { to: "TEXT", match: { TextValue: "needle*" } },
      { to: "ITEMS", match: { "ContentSequence.CodeValue": "6000" } },
      { to: "PRIVATE", match: { "00090010": "ACME", "00091001": "yes" } },
    ],
  });
  await gantry.store("1.1", { TextValue: "needle".padEnd(2 << 20, "x") });
  await gantry.store("1.2", {
    ContentSequence: Array.from({ length: 6001 }, (_, i) => new DataSet({ CodeValue: `${i}` })),
  });
  const moved = image({ SOPInstanceUID: "1.3" }).set(0x00090011, "ACME", { vr: "LO" }).set(
    0x00091101,
    "yes",
    { vr: "LO" },
  );
  await gantry.archive.store(
    await instanceFrom(writeDicom(moved, { transferSyntax: TransferSyntax.ImplicitVRLittleEndian })),
  );
  await gantry.queue.drain();
  assert.deepEqual(gantry.sent, { TEXT: ["1.1"], ITEMS: ["1.2"], PRIVATE: ["1.3"] });
});

Deno.test("files that recovery adopts are forwarded", async () => {
  using folder = tempDir();
  const index = `${folder.path}/index.db`;
  for (const uid of ["1.1", "1.2"]) {
    if (uid === "1.2") Deno.copyFileSync(index, `${index}.old`);
    await using before = await node({ folder: folder.path });
    await before.store(uid);
  }
  Deno.renameSync(`${index}.old`, index);
  await using after = await node({ folder: folder.path, rules: [{ to: "A" }] });
  await after.queue.drain();
  assert.deepEqual(after.sent, { A: ["1.2"] });
});

Deno.test("a deleted image's job ends in the audit log, and an unusable UID is listed", async () => {
  await using gantry = await node({ rules: [{ to: "A" }] });
  await gantry.store("1.1", { StudyInstanceUID: "9" });
  await gantry.store("1.*");
  await gantry.store("1.02");
  await gantry.archive.delete({ StudyInstanceUID: "9" });
  await gantry.queue.drain();
  assert.deepEqual(gantry.sent, { A: ["1.02"] });
  assert.deepEqual(gantry.audited[0].what, { to: "A", sopInstanceUids: ["1.1"], cancelled: "deleted" });
  assert.deepEqual((await gantry.queue.list({ failing: true })).jobs.map(({ subject }) => subject), ["1.*"]);
});

Deno.test("a full destination holds its lane back, and one that refuses images does not", async () => {
  for (const transient of [true, false]) {
    await using gantry = await node({ rules: [{ to: "A" }], judge: () => ({ failure: "no", transient }) });
    await Promise.all(Array.from({ length: 70 }, (_, i) => gantry.store(`1.${i}`)));
    await gantry.queue.drain();
    const [{ waiting, error }] = await gantry.queue.summary();
    assert.deepEqual([waiting, gantry.sent.A.length, error !== null], [70, transient ? 64 : 70, transient]);
  }
});

Deno.test("a full destination is not sent a whole backlog again, nor does the backlog starve a new image", async () => {
  const judge = ({ sopInstanceUid }) => sopInstanceUid === "2.1" ? {} : { failure: "full", transient: true };
  await using gantry = await node({ rules: [{ to: "A" }], judge });
  await Promise.all(Array.from({ length: 130 }, (_, i) => gantry.store(`1.${i}`)));
  async function nextRound() {
    gantry.clock.advance(300_000);
    await gantry.queue.drain();
    return gantry.sent.A.splice(0);
  }
  for (let round = 0; round < 6; round++) assert.equal((await nextRound()).length, 64);
  gantry.clock.advance(300_000);
  await gantry.store("2.1");
  assert.equal((await nextRound())[0], "2.1");
});

async function checkStableStudies(one, two) {
  const after = async (seconds) => {
    one.clock.advance(seconds * 1000);
    await Promise.all([one.queue.drain(), two.queue.drain()]);
    return [...one.events.splice(0), ...two.events.splice(0)];
  };
  await one.store("1.1");
  assert.deepEqual(await after(59), []);
  await two.store("1.2", { SeriesInstanceUID: "7" });
  assert.deepEqual(await after(59), []);
  assert.equal((await one.store("1.1")).outcome, "duplicate");
  const [{ id, ...study }, ...others] = await after(1);
  const series = ["1.2.3.1", "7"].map((seriesInstanceUid) => ({ seriesInstanceUid, instances: 1 }));
  assert.deepEqual([study, others], [{ studyInstanceUid: "1.2.3", instances: 2, series }, []]);
  assert.deepEqual(await after(600), []);
  await one.store("1.3");
  const again = await after(60);
  assert.deepEqual(again.map((event) => [event.instances, event.id === id]), [[3, false]]);
}

Deno.test("a study is stable once for each quiet period, also after a restart", async () => {
  using folder = tempDir();
  const options = { folder: folder.path, listeners: ["callback"], clock: manualClock() };
  {
    await using gantry = await node(options);
    await checkStableStudies(gantry, gantry);
    await gantry.store("1.4");
    await gantry.store("2.1", { StudyInstanceUID: "9" });
    await gantry.archive.delete({ StudyInstanceUID: "9" });
  }
  await using restarted = await node(options);
  options.clock.advance(60_000);
  await restarted.queue.drain();
  assert.deepEqual([restarted.events.map(({ instances }) => instances), await restarted.queue.summary()], [[
    4,
  ], []]);
});

needs(...POSTGRES)("two nodes on PostgreSQL tell of a study once, and forward each image once", async () => {
  await using server = await startPostgres();
  using folder = tempDir();
  const options = {
    db: server.url,
    storage: folder.path,
    listeners: ["callback"],
    rules: [{ to: "A" }],
    clock: manualClock(),
  };
  await using one = await node(options);
  await using two = await node(options);
  await checkStableStudies(one, two);
  assert.deepEqual([one, two].flatMap(({ sent }) => sent.A ?? []).sort(), ["1.1", "1.2", "1.3"]);
});
