import assert from "node:assert/strict";
import { freePort } from "#testing";
import { SopClass } from "../data/mod.ts";
import { DimseError, serveDicom, Status } from "../dimse/mod.ts";
import { onDatabases } from "../testdata/backends.ts";
import { memoryLog } from "../testdata/gantry.ts";
import { instance } from "../testdata/images.ts";
import { CommitmentProvider } from "./commitment_provider.ts";
import { JobQueue } from "./job_queue.ts";
import { manualClock } from "./testdata/manual_clock.ts";
import { reference } from "./testdata/orders.ts";
import { verifyInstances } from "./verify_instances.ts";

onDatabases("only an instance that reads as it was stored is committed", async (place) => {
  const archive = await place.open();
  const stored = {};
  for (const [i, name] of ["sound", "flipped", "cut", "gone", "disputed", "foreign"].entries()) {
    const before = await place.files.list();
    const one = await instance({ SOPInstanceUID: `1.${i}` });
    await archive.store({ ...one, sourceAeTitle: "CT1" });
    stored[name] = {
      ...reference(one),
      key: (await place.files.list()).find((key) => !before.includes(key)),
    };
  }
  await place.files.damage(stored.flipped.key);
  await place.files.truncate(stored.cut.key, 400);
  await place.files.remove(stored.gone.key);
  for (const [SOPInstanceUID, sourceAeTitle] of [["1.4", "CT1"], ["1.5", "CT2"]]) {
    await archive.store({ ...await instance({ SOPInstanceUID, PatientID: "P2" }), sourceAeTitle });
  }
  const sound = reference(stored.sound);
  const asked = [
    ...Object.values(stored).map(reference),
    { ...sound, sopClassUid: SopClass.MRImageStorage },
    { ...sound, sopInstanceUid: "1.99" },
    { ...sound, sopInstanceUid: "*" },
    { sopClassUid: SopClass.Verification, sopInstanceUid: "1.98" },
  ];
  const context = { archive, aeTitle: "CT1", log: memoryLog().log, signal: new AbortController().signal };
  const { committed, failed } = await verifyInstances(asked, context);
  assert.deepEqual(committed, [sound, reference(stored.foreign)]);
  assert.deepEqual(failed.map(({ sopInstanceUid, reason }) => `${sopInstanceUid} ${reason.toString(16)}`), [
    ...["1.1 110", "1.2 110", "1.3 110", "1.4 110"],
    ...["1.0 119", "1.99 112", "* 112", "1.98 122"],
  ]);
});

onDatabases(
  "a conflict fails a commitment under any title, until the study is deleted and sent again",
  async (place) => {
    const archive = await place.open();
    const second = {
      ...await instance({ SOPInstanceUID: "1.1", PatientID: "P2" }),
      sourceAeTitle: "CT2_STORE",
    };
    const context = { archive, log: memoryLog().log, signal: new AbortController().signal };
    const committed = async (aeTitle) =>
      (await verifyInstances([reference(second)], { ...context, aeTitle })).committed.length;
    await archive.store({ ...await instance({ SOPInstanceUID: "1.1" }), sourceAeTitle: "CT1" });
    await archive.store(second);
    assert.deepEqual(await Promise.all(["CT1", "CT2_STORE", "CT2_COMMIT"].map(committed)), [1, 0, 0]);
    await archive.delete({ StudyInstanceUID: "1.2.3" });
    await archive.store(second);
    assert.deepEqual(await Promise.all(["CT2_STORE", "CT2_COMMIT"].map(committed)), [1, 1]);
  },
);

onDatabases("a report is tried until it is taken, each time on a new reading", async (place) => {
  const archive = await place.open(), clock = manualClock(), { log } = memoryLog(), audited = [];
  const one = await instance(), port = freePort();
  await archive.store(one);
  await using queue = await JobQueue.open(archive.db, { log, clock });
  const peers = [{ aeTitle: "CT1", hostname: "127.0.0.1", port }];
  const audit = ({ what }) => audited.push(what);
  const provider = new CommitmentProvider(archive, { queue, aeTitle: "PACS", peers, audit, log, clock });
  for (const [aeTitle, transactionUid] of [["CT1", "1.1"], ["STRANGER", "1.2"]]) {
    await provider.accept({ transactionUid, instances: [reference(one)], signal: AbortSignal.abort() }, {
      aeTitle,
    });
  }
  await provider[Symbol.asyncDispose]();
  async function errorsAfter(time) {
    clock.advance(time);
    await queue.drain();
    return (await queue.list()).jobs.map(({ error }) => error);
  }
  const [down, unknown] = await errorsAfter(0);
  assert.match(down, /Cannot connect/);
  assert.match(unknown, /add --peer STRANGER=HOST:PORT/);

  const reports = [];
  await using _device = await serveDicom({
    port,
    log,
    commitmentResult({ committed, failed }, { aeTitle, request }) {
      reports.push([aeTitle, request.roles[0].scp, committed.length, failed.length]);
      if (reports.length === 1) throw new DimseError(Status.ResourceLimitation, "Busy");
    },
  });
  assert.match((await errorsAfter(60_000))[0], /resource limitation.*Busy/);
  await place.files.damage((await place.files.list())[0]);
  assert.deepEqual(await errorsAfter(60_000), [unknown]);
  assert.deepEqual(reports, [["PACS", true, 1, 0], ["PACS", true, 0, 1]]);
  assert.deepEqual(await errorsAfter(8 * 86_400_000), []);
  assert.deepEqual(audited.map((what) => [what.transactionUid, what.failed ?? what.problem]), [
    ["1.1", 1],
    ["1.2", "The result could not be delivered in 7 days"],
  ]);
});

onDatabases(
  "reports for a caller that is no peer cost one attempt a back-off, and all expire",
  async (place) => {
    const archive = await place.open(), clock = manualClock(), { log } = memoryLog();
    await using queue = await JobQueue.open(archive.db, { log, clock });
    const provider = new CommitmentProvider(archive, {
      queue,
      aeTitle: "PACS",
      peers: [],
      audit() {},
      log,
      clock,
    });
    const request = { instances: [reference(await instance())], signal: AbortSignal.abort() };
    for (const transactionUid of ["1.1", "1.2", "1.3"]) {
      await provider.accept({ ...request, transactionUid }, { aeTitle: "STRANGER" });
    }
    await provider[Symbol.asyncDispose]();
    await queue.drain();
    const [{ waiting, failing, error }] = await queue.summary();
    assert.deepEqual([waiting, failing], [3, 1]);
    assert.match(error, /add --peer STRANGER/);
    clock.advance(8 * 86_400_000);
    await queue.drain();
    assert.deepEqual(await queue.summary(), []);
  },
);

onDatabases("a caller that is no peer is refused while many reports wait", async (place) => {
  const archive = await place.open(), { log } = memoryLog();
  await using queue = await JobQueue.open(archive.db, { log });
  const peers = [{ aeTitle: "CT1", hostname: "127.0.0.1", port: freePort() }];
  await using provider = new CommitmentProvider(archive, { queue, aeTitle: "PACS", peers, audit() {}, log });
  await archive.db.batch(
    Array.from(
      { length: 1001 },
      (_, i) => queue.insertion({ kind: "commit", lane: "OTHER", subject: `1.${i}` }),
    ),
  );
  const request = {
    transactionUid: "1.7",
    instances: [reference(await instance())],
    signal: AbortSignal.abort(),
  };
  await assert.rejects(provider.accept(request, { aeTitle: "STRANGER" }), {
    status: Status.ResourceLimitation,
  });
  await provider.accept(request, { aeTitle: "CT1" });
  assert.equal((await queue.list({ lane: "CT1" })).jobs.length, 1);
});
