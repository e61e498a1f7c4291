import assert from "node:assert/strict";
import { mock } from "node:test";
import { tempDir } from "#testing";
import { DataSet, DicomClient, writeDicom } from "../mod.ts";
import { auditOf } from "../testdata/audit.ts";
import { cli, gantry, memoryLog, serve } from "../testdata/gantry.ts";
import { image, instance } from "../testdata/images.ts";
import { verifyAuditTrail } from "./audit_reader.ts";
import { openAuditTrail } from "./audit_trail.ts";

const entry = (n) => ({ event: "query", who: { user: "clerk" }, via: "test", what: { n } });
const open = (data, log = memoryLog().log) => openAuditTrail({ data }, { kind: "server", log });

async function write(data, numbers) {
  await using trail = await open(data);
  for (const n of numbers) trail.record(entry(n));
}

Deno.test("every store, query, retrieval and refusal is audited, and no name reaches the ordinary log", async () => {
  await using pacs = await gantry();
  const { client } = pacs;
  const PatientName = "Secret^Name";
  await client.store([await instance({ PatientName, SOPInstanceUID: "1.9" })]);
  await client.store([await instance({ PatientName: "Secret^Other", SOPInstanceUID: "1.9" })]);
  await Array.fromAsync(client.find({ PatientName, StudyDate: null }));
  await client.get({ StudyInstanceUID: "1.2.3" }, { store() {}, sopClasses: [image().get("SOPClassUID")] });
  await assert.rejects(client.move({ StudyInstanceUID: "1.2.3" }, { destination: "NOWHERE" }));
  await assert.rejects(Array.fromAsync(client.find({ PatientName, StudyDate: "Secret" })));
  await pacs.server.close({ timeout: 0 });

  const log = await auditOf(`${pacs.folder}/data`);
  assert(log.every(({ aeTitle, address }) => aeTitle === "GANTRY" && address === "127.0.0.1"));
  assert.deepEqual(log.map(({ event, via }) => `${event} ${via}`), [
    "store C-STORE",
    "store C-STORE",
    "query C-FIND",
    "retrieve C-GET",
    "refuse C-MOVE",
    "query C-FIND",
    "refuse C-FIND",
  ]);
  const uids = { studyInstanceUid: "1.2.3", seriesInstanceUid: "1.2.3.1", sopInstanceUid: "1.9" };
  assert.deepEqual([log[0].what, log[1].what], [{ ...uids, outcome: "stored" }, {
    ...uids,
    outcome: "conflict",
  }]);
  assert.deepEqual(log[2].what.keys, { QueryRetrieveLevel: "STUDY", PatientName });
  assert.deepEqual(log[3].what.studies, [{ studyInstanceUid: "1.2.3", instances: 1 }]);
  assert.equal(log[4].what.destination, "NOWHERE");
  assert.doesNotMatch(pacs.lines(), /Secret/i);
});

Deno.test("the commands verify and list what a killed server and other commands wrote, and name a change", async () => {
  using folder = tempDir();
  const data = `${folder.path}/data`;
  const audit = (...words) => cli(["audit", ...words, "--data", data]);
  {
    await using server = await serve(data);
    await using client = new DicomClient(server.peer);
    await client.store([await instance({ SOPInstanceUID: "1.7" })]);
    await server.program.kill();
  }
  Deno.writeFileSync(`${folder.path}/image.dcm`, writeDicom(image({ SOPInstanceUID: "1.8" })));
  await cli(["import", `${folder.path}/image.dcm`, "--data", data]);
  await cli(["export", "--out", `${folder.path}/out`, "--data", data]);
  const [good, listed, stores] = await Promise.all([
    audit("verify"),
    audit("list", "--json"),
    audit("list", "store", "1.7"),
  ]);
  assert.deepEqual([good.code, good.stdout.split("\n").at(-2)], [0, "The audit log is intact: 3 entries."]);
  assert.deepEqual(listed.stdout.trim().split("\n").map((line) => JSON.parse(line).via), [
    "C-STORE",
    "gantry import",
    "gantry export",
  ]);
  assert.match(stores.stdout, /^20\S+Z {2}store {2}"GANTRY" 127.0.0.1 {2}C-STORE .*\n$/);

  const path = `${data}/audit/commands.log`;
  Deno.writeTextFileSync(path, Deno.readTextFileSync(path).replace("1.8", "1.9"));
  const [bad, rest] = await Promise.all([audit("verify"), audit("list")]);
  assert.deepEqual([rest.code, rest.stdout], [1, stores.stdout]);
  assert.match(rest.stderr, /commands: BROKEN/);
  assert.equal(bad.code, 1);
  assert.match(bad.stdout, /commands: BROKEN.*entry 1, at line 1[^]*server: 1 good/);
});

Deno.test("a chain that was cut, changed or removed is named and left as it is, and work goes on", async () => {
  const spoilers = {
    "ends there": (path, text) => Deno.writeTextFileSync(path, text.replace(/[^\n]*\n$/, "")),
    "entry 3": (path, text) => Deno.writeTextFileSync(path, text.replace('"n":3', '"n":4')),
    "ends there|Cannot read": (path) => Deno.removeSync(path),
  };
  for (const [problem, spoil] of Object.entries(spoilers)) {
    using folder = tempDir();
    const data = folder.path;
    await write(data, [1, 2, 3]);
    spoil(`${data}/audit/server.log`, Deno.readTextFileSync(`${data}/audit/server.log`));
    assert.match((await verifyAuditTrail({ data }))[0].problem, new RegExp(problem));
    await write(data, [4, 5, 6, 7]);
    const [first, second] = await verifyAuditTrail({ data });
    assert.match(first.problem, new RegExp(problem));
    assert.deepEqual([second.chain, second.entries, second.problem], ["server-2", 4, undefined]);
  }
});

Deno.test("a head that was kept elsewhere exposes a log that was made anew, and a lost key is not replaced", async () => {
  using folder = tempDir();
  const data = folder.path;
  await write(data, [1]);
  const [, seq, mac] = (await verifyAuditTrail({ data }))[0].head.split(":");
  Deno.removeSync(`${data}/audit/key`);
  await assert.rejects(open(data), { code: "CANNOT_AUDIT", message: /its key .* is missing; put it back/ });
  Deno.removeSync(`${data}/audit`, { recursive: true });
  await write(data, [1, 2]);
  const [{ problem }] = await verifyAuditTrail({ data }, {
    heads: new Map([["server", { seq: +seq, mac }]]),
  });
  assert.match(problem, /not the known head/);
});

Deno.test("writers that start together share one key, and each has a chain", async () => {
  using folder = tempDir();
  const trails = await Promise.all([1, 2, 3].map(() => open(folder.path)));
  trails.forEach((trail, n) => trail.record(entry(n)));
  await Promise.all(trails.map((trail) => trail[Symbol.asyncDispose]()));
  const reports = await verifyAuditTrail({ data: folder.path });
  assert.deepEqual(reports.map(({ entries, problem }) => problem ?? entries), [1, 1, 1]);
});

Deno.test("entries that find the disk full are reported, and written when there is room", async () => {
  using folder = tempDir();
  const failed = Promise.withResolvers();
  const trail = await open(folder.path, { error: failed.resolve, info() {} });
  const full = mock.method(Deno.FsFile.prototype, "writeSync", () => assert.fail("No space left on device"));
  trail.record(entry(1));
  full.mock.restore();
  assert.match(await failed.promise, /Cannot write the audit log/);
  assert.equal(trail.unwritten, 1);
  await trail[Symbol.asyncDispose]();
  const [{ what, happened }] = await auditOf(folder.path);
  assert.deepEqual([what, typeof happened], [{ n: 1 }, "string"]);
});

Deno.test("many keys do not crowd the patient out of a query's entry, and a cut shows", async () => {
  await using pacs = await gantry();
  const query = new DataSet({ PatientID: "P1", PatientComments: "x".repeat(300) });
  for (let n = 0; n < 40; n++) query.set(0x00091000 + n, "*", { vr: "LO" });
  for (let n = 0; n < 300; n++) query.set(0x00111000 + n, "*", { vr: "LO" });
  await Array.fromAsync(pacs.client.find(query));
  const [{ what: { keys, moreKeys } }] = await auditOf(`${pacs.folder}/data`);
  assert.deepEqual([keys.PatientID, keys.PatientComments.slice(255), moreKeys], ["P1", "x…", 343 - 256]);
});

Deno.test("a search or deletion that fails over HTTP is audited, with what was asked for", async () => {
  await using pacs = await gantry();
  const requests = ["GET /dicom-web/studies?StudyDate=Secret", "DELETE /api/studies/9/series/8", "GET /none"];
  for (const [method, path] of requests.map((line) => line.split(" "))) {
    await (await fetch(`http://127.0.0.1:${pacs.server.http.port}${path}`, { method })).bytes();
  }
  const log = await auditOf(`${pacs.folder}/data`);
  assert.deepEqual(log.map(({ event, what: { reason: _, ...what } }) => [event, what]), [
    ["refuse", { status: 400, keys: { StudyDate: "Secret" } }],
    ["refuse", { status: 404, studyInstanceUid: "9", seriesInstanceUid: "8" }],
  ]);
});
