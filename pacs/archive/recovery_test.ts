import assert from "node:assert/strict";
import { DbError, sql } from "@gantry/db";
import { newPlace, onBackends, onCluster, onDatabases } from "../testdata/backends.ts";
import { memoryLog } from "../testdata/gantry.ts";
import { bytesOf, counts, instance } from "../testdata/images.ts";
import { until } from "../web/testdata/web.ts";
import { openBlobStore } from "./open_blob_store.ts";

const QUICK = { interval: 20 };

function failNextRow({ db }) {
  const batch = db.batch;
  db.batch = (statements, options) => {
    if (!statements.some((one) => /insert into instances/.test(one.compile("sqlite").text))) {
      return batch.call(db, statements, options);
    }
    db.batch = batch;
    return Promise.reject(new DbError("IO", "as the test asks"));
  };
}

onBackends("what a failed store or deletion leaves is cleared up while the archive runs", async (place) => {
  const archive = await place.open(QUICK);
  failNextRow(archive);
  await assert.rejects(archive.store(await instance()));
  await until(async () => (await counts(archive)).instances === 1);

  const { prototype } = (await openBlobStore(place.storage)).constructor, { purge } = prototype;
  prototype.purge = (keys) => keys.length ? Promise.reject(new Error("cut")) : Promise.resolve();
  await archive.delete({ StudyInstanceUID: "1.2.3" }).finally(() => prototype.purge = purge);
  await until(async () => (await place.files.list()).length === 0);
  assert.equal((await counts(archive)).instances, 0);
});

onDatabases(
  "the hook runs for files found after a crash, and not for those of a lost index",
  async (place) => {
    const seen = [];
    const hook = () => ({
      statements: (records) => (seen.push(...records.map(({ image }) => image.SOPInstanceUID)), []),
      committed: () => seen.push("committed"),
    });
    {
      await using archive = await place.open();
      await archive.store(await instance());
      failNextRow(archive);
      await assert.rejects(archive.store(await instance({ SOPInstanceUID: "1.1" })));
    }
    await (await place.open({ hook })).close();
    assert.deepEqual(seen.splice(0), ["1.1", "committed"]);
    const rebuilt = await place.rebuild({ hook });
    assert.deepEqual([(await counts(rebuilt)).instances, seen], [2, []]);
    await rebuilt.store(await instance({ SOPInstanceUID: "1.2" }));
    assert.deepEqual(seen, ["1.2", "committed"]);
  },
);

Deno.test("a file that cannot be removed is logged, and keeps neither other files nor later deletions", async () => {
  await using place = await newPlace("sqlite+folder");
  const { log, lines } = memoryLog();
  const archive = await place.open({ log });
  for (const uid of ["1.1", "1.1", "1.2"]) await archive.store(await instance({ StudyInstanceUID: uid }));
  const [stuck] = await place.files.list();
  await place.files.remove(stuck);
  await place.files.write(`${stuck}/inside`, Uint8Array.of(1));
  assert.equal(await archive.delete({ StudyInstanceUID: "1.1" }), 2);
  assert.equal(await archive.delete({ StudyInstanceUID: "1.2" }), 1);
  assert.deepEqual(await place.files.list(), [`${stuck}/inside`]);
  assert.match(lines(), /Cannot remove deleted files/);
});

Deno.test("deleted files stay while a reader keeps SQLite's log from being synced", async () => {
  await using place = await newPlace("sqlite+folder");
  await (await place.open()).close();
  await place.files.write("images/gone.dcm", Uint8Array.of(1));
  const other = await place.connect();
  await using backup = await other.begin({ readOnly: true });
  await backup.query(sql`select * from trash`);
  await (await place.connect()).execute(sql`insert into trash (blob) values ('images/gone.dcm')`);
  await place.open(QUICK);
  assert.deepEqual(await place.files.list(), ["images/gone.dcm"]);
  await backup.rollback();
  await until(async () => (await place.files.list()).length === 0);
});

onCluster("a commit that happened keeps its file, though PostgreSQL reported a full disk", async (place) => {
  const archive = await place.open(), { db } = archive, { batch } = db;
  const sent = await instance();
  await archive.store(await instance({ StudyInstanceUID: "1.1" }));
  db.batch = async (...work) => {
    db.batch = batch;
    await db.batch(...work);
    throw new DbError("DISK_FULL", "as the test asks");
  };
  await assert.rejects(archive.store(sent), { code: "DISK_FULL" });
  const [stored] = await archive.retrieve({ StudyInstanceUID: "1.2.3" });
  assert.deepEqual(await bytesOf(stored.open()), await bytesOf(sent.open()));
});

onDatabases("a deletion leaves no empty folder, and the next image makes its own", async (place) => {
  const archive = await place.open();
  const blobs = await openBlobStore(place.storage);
  for (let round = 0; round < 2; round++) {
    await archive.store(await instance());
    assert.equal((await blobs.list("images")).length, 1);
    await archive.delete({ StudyInstanceUID: "1.2.3" });
    // SeaweedFS goes on listing a prefix that has no objects.
    assert.deepEqual(await (place.options.storage ? place.files.list() : blobs.list("images")), []);
  }
});

onDatabases("text that no column can hold is stored, told apart and found", async (place) => {
  const archive = await place.open();
  // Random, since PostgreSQL compresses an index entry before it measures it.
  const long = Array.from({ length: 300 }, () => crypto.randomUUID()).join("");
  const noise = (length) =>
    String.fromCodePoint(...crypto.getRandomValues(new Uint16Array(length)).map((n) => 0x4e00 + n % 20_000));
  const [wide, widest] = [noise(1000), noise(255)];
  const texts = ["a\0b", "a\0c", `${wide}1`, `${wide}2`, `${widest}1`, `${widest}2`];
  const sent = await Promise.all(texts.map(async (text, i) => {
    const uid = i < 2 ? text : `${long}${i}`;
    const keys = { PatientID: text, IssuerOfPatientID: text, PatientName: text, AccessionNumber: text };
    const one = await instance({
      ...keys,
      SpecificCharacterSet: "ISO_IR 192",
      Modality: uid,
      StudyInstanceUID: uid,
      SeriesInstanceUID: uid,
      SOPInstanceUID: uid,
    });
    return { ...one, sopInstanceUid: "1.1", sourceAeTitle: "A\0B" };
  }));
  for (const { outcome } of await Promise.all(sent.map((one) => archive.store(one)))) {
    assert.equal(outcome, "stored");
  }
  for (const text of texts) {
    for (const key of ["PatientID", "PatientName", "AccessionNumber"]) {
      const [study, ...others] = await Array.fromAsync(archive.find({ [key]: text }));
      assert.deepEqual([(await archive.retrieve(study)).length, others], [1, []]);
    }
    assert.equal((await archive.retrieve({ PatientID: text }, { level: "PATIENT" })).length, 1);
  }
  assert.deepEqual([
    await archive.count({ PatientID: `${wide}*` }),
    await archive.count({ PatientName: "a\0*" }),
  ], [2, 2]);
  assert.equal(await archive.delete({ StudyInstanceUID: texts[0] }), 1);
});

onDatabases("a record that is refused fails alone, and leaves no file", async (place) => {
  const statements = (records) =>
    records.map(({ image: { SOPInstanceUID: uid } }) => {
      if (uid === "1.3") throw new Error("as the test asks");
      return sql`insert into notes (uid) values (${uid === "1.6" ? null : uid})`;
    });
  const archive = await place.open({
    hook: (db) => db.execute(sql`create table notes (uid text not null)`).then(() => ({ statements })),
  });
  // The first commit waits until all the rest have their files, so that they are one group.
  const sent = await Promise.all(Array.from({ length: 9 }, (_, i) => instance({ SOPInstanceUID: `1.${i}` })));
  await archive.store(sent.pop());
  const batch = archive.db.batch.bind(archive.db), begun = Promise.withResolvers();
  let filed;
  archive.db.batch = async (...work) => {
    begun.resolve();
    await (filed ??= until(async () =>
      (await place.files.list()).filter((key) => key.endsWith(".dcm")).length === 9
    ));
    return await batch(...work);
  };
  const first = archive.store(sent[0]);
  await begun.promise;
  const results = await Promise.allSettled([first, ...sent.slice(1).map((one) => archive.store(one))]);
  assert.deepEqual(results.flatMap(({ reason }, i) => reason ? [i] : []), [3, 6]);
  assert.deepEqual([(await counts(archive)).instances, (await place.files.list()).length], [7, 7]);
});
