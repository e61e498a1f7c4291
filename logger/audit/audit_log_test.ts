import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { mock } from "node:test";
import { denoArgs, startProcess, tempDir } from "#testing";
import { generateKey, importKey, openAuditLog, readAuditLog, verifyAuditLog } from "../mod.ts";
import { lines, range } from "../testdata/support.ts";

const secret = Uint8Array.from(range(32));
const key = importKey(secret);
const FIXTURE = new URL("../testdata/audit_v1.log", import.meta.url);

function scratch() {
  const dir = tempDir();
  return { ...dir, file: `${dir.path}/audit.log` };
}

async function write(path, count, { from = 0, ...options } = {}) {
  await using audit = await openAuditLog(path, { key, ...options });
  return await Promise.all(range(count, from).map((i) => audit.append("stored", { i })));
}

const read = (path) => Array.fromAsync(readAuditLog(path, { key }), (entry) => entry.fields.i ?? entry.event);

Deno.test("a file of version 1 verifies, by our code and by the documented steps, and can be continued", async () => {
  using dir = scratch();
  const chainKey = createHmac("sha256", secret).update("gantry audit log 1").digest();
  Deno.copyFileSync(FIXTURE, dir.file);
  await write(dir.file, 1, { from: 3 });
  assert.deepEqual([await read(FIXTURE), await read(dir.file)], [range(3), range(4)]);
  let previous = "0".repeat(64);
  for (const line of lines(dir.file)) {
    const { prev, mac } = JSON.parse(line);
    assert.deepEqual([prev, mac], [
      previous,
      createHmac("sha256", chainKey).update(line.slice(0, -74)).digest("hex"),
    ]);
    previous = mac;
  }
  Deno.writeTextFileSync(dir.file, `\ufeff${Deno.readTextFileSync(FIXTURE).replaceAll("\n", "\r\n")}`);
  assert.deepEqual(await read(dir.file), range(3));
});

Deno.test("concurrent entries share a sync, and none resolves before it", async () => {
  using dir = scratch();
  await using audit = await openAuditLog(dir.file, { key });
  const [entered, release] = [Promise.withResolvers(), Promise.withResolvers()];
  const sync = mock.method(Deno.FsFile.prototype, "syncData", () => (entered.resolve(), release.promise));
  try {
    let resolved = 0;
    const append = (i) => audit.append("stored", { i }).then(() => resolved++);
    const first = append(0);
    await entered.promise;
    const rest = range(500, 1).map(append);
    await Deno.stat(dir.file);
    assert.deepEqual([resolved, audit.head.seq], [0, 0]);
    release.resolve();
    await Promise.all([first, ...rest]);
    assert.deepEqual([sync.mock.callCount(), audit.head.seq], [2, 501]);
  } finally {
    sync.mock.restore();
  }
  assert.deepEqual(await read(dir.file), range(501));
});

Deno.test("an entry whose sync fails is rejected and absent, and the chain goes on", async () => {
  using dir = scratch();
  await using audit = await openAuditLog(dir.file, { key });
  await audit.append("a");
  mock.method(Deno.FsFile.prototype, "syncData", () => Promise.reject(new Error("I/O error")), { times: 1 });
  await assert.rejects(audit.append("a much longer entry"), { code: "WRITE_FAILED", message: /I\/O error/ });
  assert.equal((await audit.append("b")).seq, 2);
  assert.deepEqual(await read(dir.file), ["a", "b"]);
});

Deno.test("the chain continues across restarts and rotation, and after a crash in a rotation", async () => {
  using dir = scratch();
  await write(dir.file, 20, { maxSize: 1000 });
  const heads = await write(dir.file, 20, { maxSize: 1000, from: 20 });
  Deno.renameSync(dir.file, `${dir.path}/audit.${"40".padStart(16, "0")}.log`);
  assert.deepEqual(await verifyAuditLog(dir.file, { key }), {
    ok: true,
    entries: 40,
    head: heads[19],
    tornTail: false,
  });
  await write(dir.file, 1, { from: 40 });
  assert.deepEqual(await read(dir.file), range(41));
});

Deno.test("a missing file is noticed, unless the log is verified from after it", async () => {
  using dir = scratch();
  const heads = await write(dir.file, 20, { maxSize: 1000 });
  const first = [...Deno.readDirSync(dir.path)].map(({ name }) => name).sort()[0];
  const last = Number(first.split(".")[1]);
  Deno.removeSync(`${dir.path}/${first}`);
  assert.equal((await verifyAuditLog(dir.file, { key })).bad.seq, 1);
  for (const seq of [last, last + 1]) {
    const { ok, entries } = await verifyAuditLog(dir.file, { key, after: heads[seq - 1] });
    assert.deepEqual([ok, entries], [true, 20 - seq]);
  }
});

Deno.test("the verifier names the entry in which any one byte was changed", async () => {
  using dir = scratch();
  const original = Deno.readFileSync(FIXTURE);
  for (let at = 0, seq = 1; at < original.length; seq += Number(original[at++] === 10)) {
    Deno.writeFileSync(dir.file, original.with(at, original[at] ^ 1));
    const { bad } = await verifyAuditLog(dir.file, { key });
    assert.deepEqual([bad?.seq, bad?.line, bad?.path], [seq, seq, dir.file], `byte ${at}`);
  }
});

Deno.test("entries that are removed, repeated, moved or from another chain are named", async () => {
  using dir = scratch();
  await write(dir.file, 4);
  const all = [...lines(dir.file), lines(FIXTURE)[1]];
  for (const [order, seq] of [["123", 1], ["023", 2], ["0112", 3], ["0132", 3], ["0423", 2]]) {
    Deno.writeTextFileSync(dir.file, [...order].map((i) => `${all[i]}\n`).join(""));
    const { bad, entries } = await verifyAuditLog(dir.file, { key });
    assert.deepEqual([bad.seq, entries, bad.error.number], [seq, seq - 1, 1702], order);
    await assert.rejects(read(dir.file), { code: "AUTHENTICATION_FAILED" });
  }
});

Deno.test("the last known head shows a cut tail, even once the log has grown again", async () => {
  using dir = scratch();
  const head = (await write(dir.file, 4))[3];
  assert.equal((await verifyAuditLog(dir.file, { key, head })).ok, true);
  Deno.writeTextFileSync(dir.file, lines(dir.file).slice(0, 2).join("\n") + "\n");
  assert.equal((await verifyAuditLog(dir.file, { key })).ok, true);
  assert.equal((await verifyAuditLog(dir.file, { key, head })).bad.seq, 3);
  await write(dir.file, 5, { from: 100 });
  assert.equal((await verifyAuditLog(dir.file, { key, head })).bad.seq, 4);
});

Deno.test("a torn tail is no fault, and the next start removes it and says so", async () => {
  using dir = scratch();
  const original = Deno.readFileSync(FIXTURE);
  const start = original.lastIndexOf(10, -2) + 1;
  for (let end = start + 1; end < original.length - 1; end++) {
    Deno.writeFileSync(dir.file, original.subarray(0, end));
    const { ok, tornTail, entries } = await verifyAuditLog(dir.file, { key });
    assert.deepEqual([ok, tornTail, entries], [true, true, 2], `${end}`);
  }
  await write(dir.file, 1, { from: 9 });
  assert.deepEqual(await read(dir.file), [0, 1, "audit.recovered", 9]);
  Deno.writeFileSync(dir.file, original.subarray(0, -1));
  await write(dir.file, 1, { from: 9 });
  assert.deepEqual(await read(dir.file), [0, 1, 2, 9]);
});

Deno.test("a second writer, a wrong key, another kind of file and a late entry are refused", async () => {
  using dir = scratch();
  const audit = await openAuditLog(dir.file, { key });
  await assert.rejects(openAuditLog(dir.file, { key }), { code: "LOCKED" });
  await assert.rejects(audit.append("a", { text: "x".repeat(2e6) }), { code: "INVALID_OPTION" });
  audit.append("a");
  await audit.close();
  await assert.rejects(audit.append("b"), { code: "CLOSED" });
  await assert.rejects(openAuditLog(dir.file, { key: generateKey() }), {
    number: 1702,
    message: /key is wrong/,
  });
  assert.deepEqual(await read(dir.file), ["a"]);
  Deno.writeTextFileSync(dir.file, "notes");
  await assert.rejects(openAuditLog(dir.file, { key }), { number: 1702 });
  assert.equal(Deno.readTextFileSync(dir.file), "notes");
  await assert.rejects(verifyAuditLog(`${dir.path}/none`, { key }), { number: 1704 });
});

Deno.test("every acknowledged entry survives SIGKILL, and a log in use verifies", async () => {
  using dir = scratch();
  const script = new URL("../testdata/audit_child.ts", import.meta.url);
  await using child = startProcess(denoArgs(script, [dir.file, "forever"]));
  await child.waitFor(/(?:.*\n){20}/);
  assert.equal((await verifyAuditLog(dir.file, { key })).ok, true);
  await child.kill();
  const head = JSON.parse(child.stdout.split("\n").at(-2));
  await write(dir.file, 1);
  assert.equal((await verifyAuditLog(dir.file, { key, head })).ok, true);
});

Deno.test("entries that nobody awaited are stored at Deno.exit, even during a sync", async () => {
  using dir = scratch();
  const script = new URL("../testdata/audit_child.ts", import.meta.url);
  await using child = startProcess(denoArgs(script, [dir.file, "exit"]));
  assert.equal((await child.status).code, 0, child.output);
  assert.deepEqual(await read(dir.file), range(3));
});

Deno.test("with syncDelay an entry is in the file at once, and resolves only by a sync that began after it", async () => {
  using dir = scratch();
  await using audit = await openAuditLog(dir.file, { key, syncDelay: 1 });
  const syncs = [];
  let began = Promise.withResolvers();
  const sync = mock.method(
    Deno.FsFile.prototype,
    "syncData",
    () => new Promise((resolve) => began.resolve(syncs.push(resolve))),
  );
  try {
    const first = [0, 1].map((i) => audit.append("stored", { i }));
    assert.equal(lines(dir.file).length, 2);
    await began.promise;
    began = Promise.withResolvers();
    const late = audit.append("stored", { i: 2 });
    assert.equal(lines(dir.file).length, 3);
    syncs[0]();
    await Promise.all([...first, began.promise]);
    assert.equal(audit.head.seq, 2);
    syncs[1]();
    assert.equal((await late).seq, 3);
  } finally {
    sync.mock.restore();
  }
});

Deno.test("with syncDelay files still rotate, and close() does not wait out the delay", async () => {
  using dir = scratch();
  const audit = await openAuditLog(dir.file, { key, syncDelay: 2 ** 30, maxSize: 1000 });
  const appended = range(30).map((i) => audit.append("stored", { i }));
  await Promise.resolve();
  await audit.close();
  assert.deepEqual((await Promise.all(appended)).map(({ seq }) => seq), range(30, 1));
  assert.deepEqual(await read(dir.file), range(30));
  assert([...Deno.readDirSync(dir.path)].length > 5);
});
