import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { mock } from "node:test";
import { crc32 } from "node:zlib";
import { DbError } from "@gantry/db";
import { tempDir } from "#testing";
import { concat } from "../data/bytes.ts";
import { readDicom, TransferSyntax } from "../data/mod.ts";
import { onBackends } from "../testdata/backends.ts";
import { memoryLog } from "../testdata/gantry.ts";
import { bytesOf, counts, filesIn, hex, instance } from "../testdata/images.ts";
import { startArchive } from "./open_archive.ts";
import { connectIndex } from "./index_database.ts";
import { openBlobStore } from "./open_blob_store.ts";
import { openArchive } from "./mod.ts";

const images = (folder) => filesIn(`${folder}/images`).map((name) => `${folder}/images/${name}`);
const arriving = ({ open: _, ...identity }, dataSet) => ({ ...identity, dataSet });
const storedBytes = async (archive, { sopInstanceUid }) =>
  bytesOf((await archive.retrieve({ SOPInstanceUID: sopInstanceUid }, { level: "IMAGE" }))[0].open());

/** An archive whose commits and syncs pass through `hook(step, run)`. */
async function hookedArchive(place, hook) {
  await (await place.open()).close();
  const resources = new AsyncDisposableStack();
  const db = resources.use(await connectIndex(place.folder, place.options));
  const blobs = await openBlobStore(place.storage);
  const intercept = (object, name, step, applies = () => true) => {
    const original = object[name].bind(object);
    object[name] = (...args) => applies(...args) ? hook(step, () => original(...args)) : original(...args);
    return object;
  };
  const addsRow = (statements) =>
    statements.some((one) => /insert into instances/.test(one.compile("sqlite").text));
  const create = blobs.create.bind(blobs);
  blobs.create = async (key) => intercept(await create(key), "commit", "file");
  return startArchive({
    db: intercept(db, "batch", "row", addsRow),
    blobs: intercept(blobs, "move", "move"),
    log: memoryLog().log,
  }, { resources });
}

onBackends(
  "a stored file is a Part 10 file with the data set as it came, under a path that no UID chose",
  async (place) => {
    await using archive = await place.open();
    const sent = await instance(
      { SOPInstanceUID: "../../escape", StudyInstanceUID: "1.02.3" },
      TransferSyntax.DeflatedExplicitVRLittleEndian,
    );
    const { outcome, warnings } = await archive.store({
      ...sent,
      sopInstanceUid: "1.1",
      sourceAeTitle: "SCANNER",
    });
    assert.equal(outcome, "stored");
    assert.match(warnings.join(), /SOPInstanceUID is not a valid UID.*StudyInstanceUID is not a valid UID/);
    const [path, ...others] = await place.files.list();
    const bytes = await place.files.read(path);
    const { meta, dataSetOffset } = readDicom(bytes);
    assert.match(path, /images\/[\d-]{10}\/\d{9}-[\da-f]{8}\/000-[\da-f]{8}\.dcm$/);
    assert.deepEqual([others, bytes.subarray(dataSetOffset)], [[], await bytesOf(sent.open())]);
    assert.deepEqual([meta.get("MediaStorageSOPInstanceUID"), meta.get("SourceApplicationEntityTitle")], [
      "../../escape",
      "SCANNER",
    ]);
    assert.equal((await archive.retrieve({ StudyInstanceUID: "1.02.3" })).length, 1);
  },
);

onBackends("an instance without study and series can be found and retrieved", async (place) => {
  await using archive = await place.open();
  const sent = await instance({ StudyInstanceUID: undefined, SeriesInstanceUID: undefined });
  await archive.store(sent);
  const [study] = await Array.fromAsync(archive.find({}));
  assert.deepEqual(await bytesOf((await archive.retrieve(study))[0].open()), await bytesOf(sent.open()));
});

onBackends("store() resolves only after the file is synced and then the row committed", async (place) => {
  const steps = [];
  await using archive = await hookedArchive(place, async (step, run) => {
    steps.push(`${step} begun`);
    const result = await run();
    steps.push(`${step} done`);
    return result;
  });
  await archive.store(await instance());
  assert.deepEqual(steps, ["file begun", "file done", "row begun", "row done"]);
});

onBackends(
  "parallel resends and first images of one study all succeed, and leave one of each",
  async (place) => {
    await using archive = await place.open();
    const sent = await Promise.all(Array.from({ length: 10 }, () => instance()));
    const receipts = await Promise.all([...sent, ...sent, ...sent].map((one) => archive.store(one)));
    assert.deepEqual(receipts.map(({ outcome }) => outcome).sort(), [
      ...Array(20).fill("duplicate"),
      ...Array(10).fill("stored"),
    ]);
    assert.deepEqual([await counts(archive), (await place.files.list()).length], [{
      studies: 1,
      series: 1,
      instances: 10,
      conflicts: 0,
    }, 10]);
    for (const one of sent) assert.deepEqual(await storedBytes(archive, one), await bytesOf(one.open()));
  },
);

onBackends(
  "another data set under a stored UID is kept aside once, even if its checksum is the same",
  async (place) => {
    const { log, lines } = memoryLog();
    await using archive = await place.open({ log });
    const first = await instance({ SOPInstanceUID: "1.1", PixelData: new Uint8Array(8) });
    const otherSeries = await instance({ SOPInstanceUID: "1.1", StudyInstanceUID: "7.7" });
    // The CRC-32 polynomial itself, which no CRC-32 notices.
    const sameChecksum = await instance({ SOPInstanceUID: "1.1", PixelData: hex("41 06 71 db 01 00 00 00") });
    assert.equal(crc32(await bytesOf(sameChecksum.open())), crc32(await bytesOf(first.open())));
    const outcomes = [];
    for (const one of [first, otherSeries, sameChecksum, otherSeries]) {
      outcomes.push((await archive.store(one)).outcome);
    }
    assert.deepEqual(outcomes, ["stored", "conflict", "conflict", "conflict"]);
    assert.deepEqual(await storedBytes(archive, first), await bytesOf(first.open()));
    assert.deepEqual(await counts(archive), { studies: 1, series: 1, instances: 1, conflicts: 2 });
    const kept = await Promise.all(
      (await archive.conflicts()).map(async ({ file }) =>
        readDicom(await place.files.read(file)).dataSet.get("StudyInstanceUID")
      ),
    );
    assert.deepEqual([kept.sort(), (await place.files.list()).length], [["1.2.3", "7.7"], 1]);
    assert.match(lines(), /kept aside.*conflicts\//);
    const others = Array.from({ length: 600 }, (_, i) => `2.${i}`);
    const under = (sopInstanceUids) => archive.conflicts({ sopInstanceUids });
    assert.deepEqual(await under(["1.1", ...others, "1.1"]), await archive.conflicts());
    assert.deepEqual([await under(others), await under([])], [[], []]);
    for (const sopInstanceUids of [undefined, ["1.1"]]) {
      const pages = [{ limit: 1 }, { offset: 1 }].map((page) =>
        archive.conflicts({ sopInstanceUids, ...page })
      );
      assert.deepEqual(await Promise.all(pages), (await archive.conflicts()).map((one) => [one]));
    }
  },
);

onBackends("a damaged or missing file is never served, and a resend mends it", async (place) => {
  await using archive = await place.open();
  const sent = await instance();
  await archive.store(sent);
  for (const harm of [place.files.damage, place.files.remove, (key) => place.files.truncate(key, 400)]) {
    await harm((await place.files.list())[0]);
    await assert.rejects(storedBytes(archive, sent), { code: "DAMAGED" });
    assert.equal((await archive.store(sent)).outcome, "repaired");
    assert.deepEqual(await storedBytes(archive, sent), await bytesOf(sent.open()));
  }
  assert.deepEqual([(await place.files.list()).length, (await place.files.list("damaged")).length], [1, 2]);
});

onBackends("a data set that is cut, unparsable or interrupted leaves nothing behind", async (place) => {
  await using archive = await place.open();
  const sent = await instance({ PixelData: new Uint8Array(3 << 20) });
  const bytes = await bytesOf(sent.open());
  function* dropped() {
    yield bytes.subarray(0, 2 << 20);
    throw new Error("connection lost");
  }
  for (
    const [chunks, error] of [[[bytes.subarray(0, -2)], { code: "TRUNCATED" }], [[], { code: "TRUNCATED" }], [
      [concat([bytes, hex("feff 00e0 00000000")])],
      { code: "MALFORMED" },
    ], [dropped(), /connection lost/]]
  ) {
    await assert.rejects(archive.store(arriving(sent, chunks)), error);
  }
  assert.deepEqual([await place.files.list(), (await counts(archive)).studies], [[], 0]);
});

onBackends(
  "a full index leaves no file, and a commit in doubt leaves it for the next start",
  async (place) => {
    for (const [code, committed, expected] of [["DISK_FULL", false, 0], ["IO", false, 1], ["IO", true, 2]]) {
      const failing = await hookedArchive(place, async (step, run) => {
        if (step !== "row") return run();
        if (committed) await run();
        throw new DbError(code, "as the test asks");
      });
      await assert.rejects(failing.store(await instance()), {
        code: code === "IO" ? "STORAGE_FAILED" : code,
      });
      await failing.close();
      await using archive = await place.open();
      assert.deepEqual([(await place.files.list()).length, (await counts(archive)).instances], [
        expected,
        expected,
      ]);
    }
  },
);

onBackends("a conflict that was cut short is finished at the next start", async (place) => {
  const failing = await hookedArchive(
    place,
    (step, run) => step === "move" ? Promise.reject(new Error("cut")) : run(),
  );
  await failing.store(await instance({ SOPInstanceUID: "1.1" }));
  await assert.rejects(failing.store(await instance({ SOPInstanceUID: "1.1", Rows: 1 })), /cut/);
  await failing.close();
  await using archive = await place.open();
  assert.deepEqual(
    (await archive.conflicts()).map(({ file }) => file),
    await place.files.list("conflicts"),
  );
  assert.deepEqual([(await counts(archive)).conflicts, (await place.files.list()).length], [1, 1]);
});

onBackends(
  "after a power cut, unfinished files go, whole ones are taken in, and torn ones are set aside",
  async (place) => {
    const failing = await hookedArchive(
      place,
      (step, run) => step === "row" ? Promise.reject(new Error("cut")) : run(),
    );
    const sent = [await instance(), await instance(), await instance()];
    for (const one of sent) await assert.rejects(failing.store(one));
    await failing.close();
    const [whole, torn, short] = await place.files.list();
    const stranger = whole.replace(/[^/]*$/, "notes.txt");
    await place.files.damage(torn);
    await place.files.truncate(short, 0);
    for (const path of [stranger, whole.replace(/[^/]*$/, "003.part")]) {
      await place.files.write(
        path,
        hex("78"),
      );
    }
    await using archive = await place.open();
    assert.deepEqual([await place.files.list(), (await place.files.list("damaged")).length], [[
      whole,
      stranger,
    ], 2]);
    assert.deepEqual(await Promise.all(sent.map(async (one) => (await archive.store(one)).outcome)), [
      "duplicate",
      "stored",
      "stored",
    ]);
  },
);

Deno.test("an index that is old, or gone, catches up with the files", async () => {
  using folder = tempDir();
  const index = `${folder.path}/index.db`;
  for (const backup of [`${index}.old`, `${index}.new`]) {
    const archive = await openArchive(folder.path);
    await archive.store(await instance());
    await archive.close();
    Deno.copyFileSync(index, backup);
  }
  for (const lose of [() => Deno.copyFileSync(`${index}.old`, index), () => Deno.removeSync(index)]) {
    lose();
    await using archive = await openArchive(folder.path);
    assert.equal((await counts(archive)).instances, 2);
  }
  Deno.writeTextFileSync(index, "not a database, and long enough to tell".repeat(100));
  await assert.rejects(openArchive(folder.path), { code: "DAMAGED", message: /rebuilt from the files/ });
});

Deno.test("an old index catches up with what was stored after the clock was put back", async () => {
  using folder = tempDir();
  const index = `${folder.path}/index.db`;
  for (const year of [2030, 2020]) {
    mock.timers.enable({ apis: ["Date"], now: Date.UTC(year) });
    try {
      await using archive = await openArchive(folder.path);
      await archive.store(await instance());
    } finally {
      mock.timers.reset();
    }
    Deno.copyFileSync(index, `${index}.${year}`);
  }
  Deno.copyFileSync(`${index}.2030`, index);
  await using archive = await openArchive(folder.path);
  assert.equal((await counts(archive)).instances, 2);
});

onBackends("a rebuilt index has the data sets that begin with elements of a file's header", async (place) => {
  const sent = [];
  for (
    const [syntax, stray] of [
      [TransferSyntax.ExplicitVRLittleEndian, "0200 1600 'AE' 0200 'X '"],
      [TransferSyntax.ImplicitVRLittleEndian, "0200 1600 02000000 'X '"],
    ]
  ) {
    await using archive = await place.open();
    const one = await instance({}, syntax);
    const bytes = concat([hex(stray), await bytesOf(one.open())]);
    await archive.store(arriving(one, [bytes]));
    sent.push([one, bytes]);
  }
  await using archive = await place.rebuild();
  assert.deepEqual(await place.files.list("damaged"), []);
  for (const [one, bytes] of sent) assert.deepEqual(await storedBytes(archive, one), bytes);
});

Deno.test("a file that cannot be read hides no other from a rebuild, and is tried again at the next start", async () => {
  using folder = tempDir();
  {
    await using archive = await openArchive(folder.path);
    for (let i = 0; i < 3; i++) await archive.store(await instance());
  }
  Deno.removeSync(`${folder.path}/index.db`);
  const [first] = images(folder.path);
  // A folder in its place fails every read, whoever runs the test.
  Deno.renameSync(first, `${folder.path}/away`);
  Deno.mkdirSync(first);
  {
    const { log, lines } = memoryLog();
    await using archive = await openArchive(folder.path, { log });
    assert.equal((await counts(archive)).instances, 2);
    assert.match(lines(), /Cannot recover/);
  }
  Deno.removeSync(first);
  Deno.renameSync(`${folder.path}/away`, first);
  await using archive = await openArchive(folder.path);
  assert.equal((await counts(archive)).instances, 3);
});

onBackends(
  "resends that race a deletion leave every row its file, and no file without a row",
  async (place) => {
    await using archive = await place.open();
    const sent = await Promise.all(Array.from({ length: 4 }, () => instance()));
    const study = { StudyInstanceUID: "1.2.3" };
    let sending = true;
    await Promise.all([
      Promise.all([...sent, ...sent].map(async (one) => {
        for (let i = 0; i < 10; i++) assert.notEqual((await archive.store(one)).outcome, "conflict");
      })).finally(() => sending = false),
      (async () => {
        while (sending) await archive.delete(study);
      })(),
    ]);
    for (const one of sent) await archive.store(one);
    for (const one of sent) assert.deepEqual(await storedBytes(archive, one), await bytesOf(one.open()));
    assert.deepEqual([(await counts(archive)).instances, (await place.files.list()).length], [4, 4]);
    assert.deepEqual(await place.files.list("damaged"), []);
  },
);

Deno.test("a folder has one writer and any readers, and a newer format is refused", async () => {
  using folder = tempDir();
  await assert.rejects(openArchive(folder.path, { readOnly: true }), { code: "NOT_AN_ARCHIVE" });
  const archive = await openArchive(folder.path);
  const sent = await instance();
  await assert.rejects(openArchive(folder.path), { code: "IN_USE" });
  const storing = archive.store(sent);
  await archive.close();
  assert.equal((await storing).outcome, "stored");
  await assert.rejects(archive.store(sent), { code: "CLOSED" });
  {
    await using _writer = await openArchive(folder.path);
    await using reader = await openArchive(folder.path, { readOnly: true });
    assert.equal((await counts(reader)).instances, 1);
    await assert.rejects(reader.store(sent), { code: "READ_ONLY" });
  }
  Deno.writeTextFileSync(`${folder.path}/format`, "2\n");
  await assert.rejects(openArchive(folder.path), { code: "NEWER_FORMAT" });
});

Deno.test("an archive of format 1 opens whole", async () => {
  using folder = tempDir();
  cpSync(new URL("../testdata/format_1", import.meta.url), folder.path, { recursive: true });
  await using archive = await openArchive(folder.path);
  assert.deepEqual(await counts(archive), { studies: 2, series: 2, instances: 2, conflicts: 1 });
  const [study] = await Array.fromAsync(archive.find({ PatientName: "müller*", StudyDate: "20240101-" }));
  const [stored] = await archive.retrieve(study);
  const [conflict] = await archive.conflicts();
  assert.equal((await archive.store(stored)).outcome, "duplicate");
  assert.equal(
    readDicom(Deno.readFileSync(`${folder.path}/${conflict.file}`)).dataSet.get("SOPInstanceUID"),
    stored.sopInstanceUid,
  );
});
