import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";
import { needs, tempDir } from "#testing";
import { concat } from "../data/bytes.ts";
import { encodeDataSet, SopClass, TransferSyntax } from "../data/mod.ts";
import { Field } from "../dimse/command.ts";
import { DicomClient } from "../dimse/mod.ts";
import { attempt } from "../testdata/dcmtk.ts";
import { cli, gantry, IN_FOLDER, serve } from "../testdata/gantry.ts";
import { bytesOf, filesIn, hex, image, instance } from "../testdata/images.ts";
import { EXPLICIT, fragments, ScriptedPeer } from "../testdata/scripted_peer.ts";

const CT = SopClass.CTImageStorage;
const STORE = { field: Field.store, messageId: 1, sopClassUid: CT, sopInstanceUid: "1.2" };
const digest = async (chunks) => createHash("sha256").update(await bytesOf(chunks)).digest("hex");

Deno.test("killed during parallel ingest, the server restarts with every acknowledged image, byte for byte", async () => {
  using folder = tempDir();
  const sent = new Map(), acknowledged = new Set();
  for (const killAt of [7, 30, 61]) {
    await using server = await serve(folder.path);
    await Promise.all([0, 1, 2, 3].map(async (lane) => {
      await using client = new DicomClient(server.peer);
      for (let i = 0; i < 200; i++) {
        const one = await instance({
          StudyInstanceUID: `1.${i % 3}`,
          PixelData: new Uint8Array(lane ? 40_000 * lane : 2 << 20).fill(sent.size),
        });
        sent.set(one.sopInstanceUid, await digest(one.open()));
        const [result] = await client.store([one]).catch(() => []);
        if (result?.outcome !== "success") return;
        if (acknowledged.add(one.sopInstanceUid).size === killAt) server.program.kill("SIGKILL");
      }
    }));
    assert.equal((await server.program.status).signal, "SIGKILL");
  }
  await using server = await serve(folder.path);
  await using client = new DicomClient(server.peer);
  const found = new Map();
  await client.get({ PatientID: "P1" }, {
    store: async (one) => void found.set(one.sopInstanceUid, await digest(one.dataSet)),
  });
  assert.deepEqual([...acknowledged].filter((uid) => !found.has(uid)), []);
  for (const [uid, hash] of found) assert.equal(hash, sent.get(uid));
  assert.deepEqual(
    filesIn(`${folder.path}/images`).map((name) => name.slice(-4)),
    Array(found.size).fill(".dcm"),
  );
});

needs("strace")(
  "Success is written only after the file, its folder and the index's log are synced",
  async () => {
    using folder = tempDir();
    const trace = `${folder.path}/trace`;
    await using server = await serve(`${folder.path}/data`, {
      wrap: (
        command,
      ) => [
        "strace",
        "-D",
        "-f",
        "-y",
        "--seccomp-bpf",
        "-o",
        trace,
        "-e",
        "trace=fsync,fdatasync,sendto,rename,renameat,renameat2",
        Deno.execPath(),
        ...command.slice(1),
      ],
    });
    await using client = new DicomClient(server.peer);
    await client.store([await instance()]);
    await server.program.kill("SIGTERM");
    // A call that another thread interrupts is printed in two parts, and counts where it ends.
    const begun = new Map(), steps = [];
    for (const line of Deno.readTextFileSync(trace).split("\n")) {
      const [thread] = line.split(" ");
      if (line.endsWith("<unfinished ...>")) begun.set(thread, line);
      else steps.push(line.includes("resumed>") ? begun.get(thread) : line);
    }
    const names = {
      rename: /rename.*\.dcm/,
      file: /sync\(.*\.dcm>/,
      folder: /sync\(.*images\/[\d-]+\/[\w-]+>/,
      row: /sync\(.*-wal>/,
      success: /sendto\(.*"\\4\\0/,
    };
    const order = steps.flatMap((step) => Object.keys(names).filter((name) => names[name].test(step))).join(
      " ",
    );
    assert.match(order, /rename (file folder|folder file) row success/);
  },
);

needs("linux")("a 1 GiB instance goes in and out with the server under 300 MB", async () => {
  using folder = tempDir();
  await using server = await serve(folder.path);
  await using client = new DicomClient(server.peer);
  const head = encodeDataSet(image({ SOPInstanceUID: "1.2", PixelData: undefined }), {
    transferSyntax: EXPLICIT,
  });
  const block = new Uint8Array(1 << 20).map((_, i) => i * 7 >> 3),
    header = concat([head, hex("e07f 1000 'OW' 0000 00000040")]);
  function* open() {
    yield header;
    for (let i = 0; i < 1024; i++) yield block;
  }
  const [{ outcome }] = await client.store([{
    sopClassUid: CT,
    sopInstanceUid: "1.2",
    transferSyntax: EXPLICIT,
    length: header.length + 2 ** 30,
    open,
  }]);
  assert.equal(outcome, "success");

  const measure = async (chunks) => {
    let checksum = 0, length = 0;
    for await (const chunk of chunks) [checksum, length] = [crc32(chunk, checksum), length + chunk.length];
    return { checksum, length };
  };
  const back = [];
  for (const syntax of [EXPLICIT, TransferSyntax.ImplicitVRLittleEndian]) {
    await client.get({ StudyInstanceUID: "1.2.3" }, {
      transferSyntaxes: [syntax],
      store: async (one) => void back.push(await measure(one.dataSet)),
    });
  }
  assert.deepEqual([back[0], back[1].length], [await measure(open()), header.length + 2 ** 30 - 4]);
  const peak =
    Number((await attempt("grep", "VmHWM", `/proc/${server.program.pid}/status`)).output.match(/\d+/)) * 1024;
  assert(peak > 20e6 && peak < 300e6, `The peak was ${peak} bytes`);
});

needs("small disk")(
  "a full disk gives A700 and leaves nothing, and storing goes on when there is room",
  async () => {
    using folder = tempDir();
    const script = 'mount -t tmpfs -o size=4m tmpfs "$0" && exec "$@"';
    await using server = await serve(folder.path, {
      wrap: (
        command,
      ) => ["unshare", "-rm", "sh", "-c", script, folder.path, Deno.execPath(), ...command.slice(1)],
    });
    await using client = new DicomClient(server.peer);
    const store = async (size) =>
      (await client.store([await instance({ PixelData: new Uint8Array(size) })]))[0];
    const refused = await store(8 << 20);
    assert.deepEqual([refused.status, /disk is full/.test(refused.reason)], [0xa700, true]);
    // These fit only if the first left nothing. In the end the index is what finds no room.
    const statuses = [(await store(2 << 20)).status];
    while (statuses.at(-1) === 0 && statuses.length < 1000) statuses.push((await store(8)).status);
    assert.deepEqual([statuses.length > 10, statuses.at(-1)], [true, 0xa700]);
    assert.equal((await client.get({ PatientID: "P1" }, { store() {} })).completed, statuses.length - 1);
  },
);

Deno.test("a cut data set gives C000, a conflict a warning, and a dropped connection leaves nothing", async () => {
  await using pacs = await gantry(IN_FOLDER);
  using peer = await ScriptedPeer.associate(pacs.server.dicom, [CT]);
  const bytes = (values) =>
    encodeDataSet(image({ SOPInstanceUID: "1.2", ...values }), { transferSyntax: EXPLICIT });
  for (
    const [data, status] of [
      [bytes().subarray(0, -2), 0xc000],
      [hex("'not a data set at all'"), 0xc000],
      [bytes(), 0],
      [bytes(), 0],
      [bytes({ Rows: 1 }), 0xb000],
    ]
  ) {
    await peer.send(fragments(1, STORE, data));
    assert.equal((await peer.message()).status, status);
  }
  using watcher = Deno.watchFs(`${pacs.folder}/data/images`);
  const [head, data] = fragments(1, STORE, bytes({ PixelData: new Uint8Array(1 << 20) }));
  await peer.send([head, { ...data, data: data.data.subarray(0, 500_000), last: false }]);
  const events = watcher[Symbol.asyncIterator]();
  while ((await events.next()).value.kind !== "create");
  peer.connection.close();
  while ((await events.next()).value.kind !== "remove");
  assert.equal(filesIn(`${pacs.folder}/data/images`).length, 1);
  assert.doesNotMatch(pacs.lines(), /Test\^One/);
});

Deno.test("senders that do not wait for their answers get every image stored, byte for byte", async () => {
  await using pacs = await gantry();
  const sent = new Map();
  // The associations share the pool of receive buffers, so one's reuse would show in another's images.
  await Promise.all([16_000, 65_530, 262_000].map(async (size, lane) => {
    using peer = await ScriptedPeer.associate(pacs.server.dicom, [CT]);
    const messages = Array.from({ length: 40 }, (_, i) => {
      const SOPInstanceUID = `1.${lane}.${i}`;
      const PixelData = randomBytes([2, 700_000, 30_000, 30_000, 200_000, 1_200_000][(i + lane) % 6]);
      const [head, whole] = fragments(
        1,
        { ...STORE, messageId: i + 1 },
        image({ SOPInstanceUID, PixelData }),
      );
      sent.set(SOPInstanceUID, crc32(whole.data));
      const pdus = [[head]];
      for (let at = 0; at < whole.data.length; at += size) {
        pdus.push([{
          ...whole,
          data: whole.data.subarray(at, at + size),
          last: at + size >= whole.data.length,
        }]);
      }
      return pdus;
    });
    // Buffers are reused only when nothing waits, so each burst is answered before the next is sent.
    for (let next = 0, burst = 1; next < messages.length; burst = burst % 7 + 1) {
      const pdus = messages.slice(next, next + burst);
      const sending = peer.send(...pdus.flat());
      for (const _ of pdus) {
        const { status, respondsTo } = await peer.message();
        assert.deepEqual([status, respondsTo], [0, ++next]);
      }
      await sending;
    }
  }));
  const stored = await pacs.archive.retrieve({ StudyInstanceUID: "1.2.3" });
  assert.equal(stored.length, sent.size);
  for (const one of stored) assert.equal(crc32(await bytesOf(one.open())), sent.get(one.sopInstanceUid));
});

for (const signal of ["SIGINT", "SIGTERM"]) {
  Deno.test(`on ${signal} the server finishes the image that is arriving, and ends cleanly`, async () => {
    using folder = tempDir();
    await using server = await serve(folder.path);
    assert.deepEqual(await (await fetch(server.health)).json(), { status: "ok" });
    assert.match(server.program.stdout, RegExp(`gantry store sample-study --port ${server.peer.port}`));
    using peer = await ScriptedPeer.associate(server.peer, [CT]);
    const [head, data] = fragments(1, STORE, image());
    await peer.send([head]);
    const ended = server.program.kill(signal);
    await server.program.waitFor(/Stopping/);
    await peer.send([data], { type: "A-RELEASE-RQ" });
    assert.equal((await peer.message()).status, 0);
    await peer.expect("A-RELEASE-RP");
    peer.connection.close();
    assert.equal((await ended).code, 0);
  });
}

Deno.test("a second server on one folder, or a port in use, gets one line", async () => {
  await using pacs = await gantry(IN_FOLDER);
  for (
    const [flags, line] of [
      [["--data", `${pacs.folder}/data`], /another Gantry process is using it/],
      [["--port", pacs.port], /the port is in use.*--port/],
      [["--http-port", pacs.server.http.port], /the port is in use.*--http-port/],
    ]
  ) {
    const { code, stdout, stderr } = await cli([
      "serve",
      "--data",
      `${pacs.folder}/other`,
      "--port",
      0,
      "--http-port",
      0,
      ...flags,
    ]);
    assert.deepEqual([code, stdout, stderr.trimEnd().split("\n").length], [1, "", 1]);
    assert.match(stderr, line);
  }
});
