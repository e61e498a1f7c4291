import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { mock } from "node:test";
import { sql } from "@gantry/db";
import { needs } from "#testing";
import { POSTGRES } from "#testing/servers";
import { backendOptions, filesAt, newPlace, onBackends, onDatabases } from "../../testdata/backends.ts";
import { bytesOf, filesIn, instance } from "../../testdata/images.ts";
import { MINIO } from "../../testdata/s3.ts";
import { applySchema, connectIndex } from "../index_database.ts";
import { backupArchive, migrateArchive, openArchive, reindexArchive, verifyArchive } from "../mod.ts";
import { openWithDatabase } from "../open_archive.ts";

/** Another area's tables, the first of which by name refers to the second. */
const makeTables = (db) =>
  applySchema(db, {
    table: "notes_migrations",
    steps: [{
      name: "notes",
      up: `create table writers (id integer primary key, name text not null, photo blob);
        create table notes (id integer primary key, writer_id integer not null references writers);`,
    }],
  });

const uid = (n) => `1.9.${n}`;
const numbered = (n, values = {}) =>
  instance({ SOPInstanceUID: uid(n), StudyInstanceUID: `1.8.${n >> 1}`, InstanceNumber: n, ...values });
const studyOf = (n) => ({ QueryRetrieveLevel: "STUDY", StudyInstanceUID: `1.8.${n >> 1}` });
const keyOf = async (db, n) =>
  (await db.query(sql`select blob from instances where uid = ${uid(n)}`))[0].blob;

/** An open archive with instances 0 to 5 in three studies, a conflict, and a note. */
async function filled(place) {
  const archive = await place.open();
  for (let n = 0; n < 6; n++) await archive.store(await numbered(n));
  await archive.store(await numbered(0, { Modality: "MR" }));
  await makeTables(archive.db);
  await archive.db.execute(sql`insert into writers (name, photo) values ('Zoë', ${Uint8Array.of(0, 255)})`);
  await archive.db.execute(sql`insert into notes (writer_id) values (1)`);
  const keys = await Promise.all([0, 1, 2, 3, 4, 5].map((n) => keyOf(archive.db, n)));
  return { archive, keys, conflict: (await place.files.list("conflicts"))[0] };
}

/** All that a user can get out of an archive. */
async function contents(folder, options = {}) {
  const { archive, db } = await openWithDatabase(folder, options);
  await using _ = archive;
  const instances = [];
  for await (const study of archive.find({ StudyInstanceUID: null })) {
    for (const one of await archive.retrieve(study)) {
      instances.push([one.sopInstanceUid, one.received.getTime(), (await bytesOf(one.open())).join()]);
    }
  }
  const notes = await db.query(sql`select n.id, name, photo from notes n join writers w on w.id = writer_id`);
  return {
    instances: instances.sort(),
    statistics: await archive.statistics(),
    conflicts: await archive.conflicts(),
    changes: await archive.changes(),
    notes: notes.map(({ id, name, photo }) => [id, name, [...photo]]),
  };
}

/** Runs a task, and adds its findings as sorted lines of kind and UID or file. */
async function run(task, { folder, options = {} }, more = {}) {
  const found = [];
  const onFinding = ({ kind, uid, file }) => found.push([kind, uid ?? file].filter(Boolean).join(" "));
  const result = await task(folder, { ...options, makeTables, onFinding, ...more });
  assert.equal(result.problems, found.length);
  return { ...result, found: found.sort() };
}

const findings = async (place, more) => (await run(verifyArchive, place, more)).found;

function stoppingAfter(count) {
  const stop = new AbortController();
  return { signal: stop.signal, onProgress: ({ files }) => files === count && stop.abort() };
}

async function execute(place, ...statements) {
  await using db = await connectIndex(place.folder, place.options);
  await db.batch(statements);
}

onBackends("verify names each thing that is wrong, and reindex puts right what can be", async (place) => {
  const { archive, keys, conflict } = await filled(place);
  const { files } = place;
  assert.deepEqual(await run(verifyArchive, place), { files: 7, pending: 0, problems: 0, found: [] });
  await archive.close();
  await files.remove(keys[0]);
  await files.damage(keys[1]);
  await files.truncate(keys[2], 300);
  await files.damage(conflict);
  await files.write("images/notes.txt", Uint8Array.of(1));
  const part = keys[0].replace(/\d+-\w+\.dcm$/, "900.part");
  await files.write(part, Uint8Array.of(1));
  await execute(
    place,
    sql`delete from instances where uid = ${uid(3)}`,
    sql`update headers set bytes = ${
      Uint8Array.of(1)
    } where instance_id = (select id from instances where uid = ${uid(4)})`,
    sql`update instances set attributes = '{}' where uid = ${uid(5)}`,
    sql`update totals set studies = 9`,
  );
  const bySize = [
    "mismatch",
    "mismatch 1.8.1.1",
    "missing 1.9.0",
    `stray ${part}`,
    "stray images/notes.txt",
    "truncated 1.9.2",
    "unindexed 1.9.3",
  ];
  const before = await files.list();
  assert.deepEqual(await findings(place, { quick: true }), bySize);
  assert.deepEqual(
    await findings(place),
    [...bySize, "damaged 1.9.0", "damaged 1.9.1", "mismatch 1.9.4", "mismatch 1.9.5"].sort(),
  );
  assert.deepEqual(await files.list(), before);

  const { instances, conflicts, found } = await run(reindexArchive, place);
  assert.deepEqual([instances, conflicts], [3, 0]);
  assert.deepEqual(found, ["damaged 1.9.0", "damaged 1.9.1", "damaged 1.9.2", "missing 1.9.0"]);
  assert.deepEqual(await findings(place), ["stray images/notes.txt"]);
  assert.equal((await files.list("damaged")).length, 3);
});

onBackends(
  "verify and backup raise no alarm while images arrive, conflict and are deleted",
  async (place) => {
    const { archive } = await filled(place);
    let busy = true;
    const traffic = (async () => {
      for (let n = 6; busy; n += 2) {
        await Promise.all([n, n + 1, n].map(async (one) => archive.store(await numbered(one))));
        await archive.store(await numbered(n, { Modality: "MR" }));
        await archive.delete(studyOf(n - 6));
      }
    })();
    try {
      const backup = { folder: `${place.root}/backup` };
      for (let round = 0; round < 2; round++) {
        assert.deepEqual(await findings(place, { quick: round === 1 }), []);
        assert.deepEqual((await run(backupArchive, place, { to: backup.folder })).found, []);
        assert.deepEqual(await findings(backup), []);
      }
    } finally {
      busy = false;
      await traffic;
    }
  },
);

onDatabases(
  "reindex keeps all that a user sees, refuses beside a server, and may be interrupted",
  async (place) => {
    const { archive, keys } = await filled(place);
    await assert.rejects(run(reindexArchive, place), { code: "IN_USE" });
    const deleted = await place.files.read(keys[4]), first = await place.files.read(keys[1]);
    await archive.delete(studyOf(4));
    await archive.close();
    const before = await contents(place.folder, place.options);

    // A deletion that was cut short, and a resend that was: its name sorts before that of the file that has the UID.
    await place.files.write(keys[4], deleted);
    await execute(place, sql`insert into trash (blob) values (${keys[4]})`);
    await place.files.write(keys[1].replace(/\/001-/, "/000-"), first);
    await assert.rejects(run(reindexArchive, place, stoppingAfter(2)), { name: "AbortError" });
    assert.deepEqual(await contents(place.folder, place.options), before);

    mock.method(place.files.prototype, "entries", async function* () {});
    await assert.rejects(run(reindexArchive, place), /does not list it/).finally(() => mock.restoreAll());

    let refusal;
    const onProgress = () =>
      refusal ??= openArchive(place.folder, place.options).then((one) => one.close(), (error) => error);
    assert.deepEqual((await run(reindexArchive, place, { onProgress })).found, []);
    assert.match((await refusal).message, /another Gantry process|reindex or gantry migrate is at work/);
    assert.deepEqual(await contents(place.folder, place.options), before);
    assert.deepEqual(await place.files.list(), keys.slice(0, 4));
    const reopened = await place.open();
    await reopened.store(await numbered(9));
    assert.equal((await reopened.statistics()).instances, 5);
  },
);

onBackends("reindex makes a lost index anew, with its conflicts and a later cursor", async (place) => {
  const { archive } = await filled(place);
  const { cursor, ...counts } = await archive.statistics();
  await archive.close();
  if (place.options.db) place.options.db = (await backendOptions("postgres+folder")).db;
  else Deno.removeSync(`${place.folder}/index.db`);
  await assert.rejects(run(verifyArchive, place), /run gantry reindex/);
  await assert.rejects(run(reindexArchive, place, stoppingAfter(2)), { name: "AbortError" });
  if (place.options.db) await assert.rejects(place.open(), { code: "MISMATCH" });
  else assert.deepEqual(filesIn(place.folder).filter((name) => name.startsWith("index")), []);

  assert.deepEqual((await run(reindexArchive, place)).found, []);
  const rebuilt = await place.open();
  await rebuilt.store(await numbered(6));
  const { cursor: _, ...now } = await rebuilt.statistics();
  assert.deepEqual([now.instances, now.conflicts], [counts.instances + 1, 1]);
  assert.deepEqual(
    (await rebuilt.changes({ after: cursor })).map((change) => change.sopInstanceUid),
    [0, 1, 2, 3, 4, 5, 6].map(uid),
  );
});

Deno.test("reindex saves what it can from a corrupt index.db, and says what it cannot", async () => {
  await using place = await newPlace("sqlite+folder");
  const { archive } = await filled(place);
  const [{ rootpage }] = await archive.db.query(
    sql`select rootpage from sqlite_master where name = 'series'`,
  );
  const [{ page_size }] = await archive.db.query(sql`pragma page_size`);
  await archive.close();
  const before = await contents(place.folder), path = `${place.folder}/index.db`;
  const spoiled = Deno.readFileSync(path).fill(7, (rootpage - 1) * page_size, rootpage * page_size);
  Deno.writeFileSync(path, spoiled);
  assert((await findings(place)).includes("database"));
  await assert.rejects(run(backupArchive, place, { to: `${place.root}/backup` }), /malformed|damaged/);
  const { found, damagedIndex } = await run(reindexArchive, place);
  assert.deepEqual(found, []);
  assert.deepEqual(Deno.readFileSync(damagedIndex), spoiled);
  const after = await contents(place.folder);
  assert.deepEqual([after.instances, after.notes, after.conflicts], [
    before.instances,
    before.notes,
    before.conflicts,
  ]);
  assert(after.statistics.cursor > before.statistics.cursor);

  Deno.writeFileSync(path, new Uint8Array(8192).fill(7));
  assert.deepEqual(await findings(place), ["database"]);
  assert.deepEqual((await run(reindexArchive, place)).found, ["database"]);
  assert.equal((await contents(place.folder)).instances.length, 6);
  assert.deepEqual(await findings(place), []);
});

onBackends(
  "a backup is an ordinary data folder, and stays whole through each later run",
  async (place, t) => {
    const { archive, keys } = await filled(place);
    const to = `${place.root}/backup`, copy = await filesAt(to);
    const backup = (more) => run(backupArchive, place, { to, ...more });
    const inBackup = () => contents(to, { readOnly: true });
    const inArchive = () => contents(place.folder, { ...place.options, readOnly: true });

    await t.step("the first run is not served until it has finished", async () => {
      await assert.rejects(backup(stoppingAfter(7)), { name: "AbortError" });
      await assert.rejects(openArchive(to), /has not finished/);
      // As after a power cut.
      await copy.damage(keys[0]);
      const { copied, unchanged, found } = await backup();
      assert.deepEqual([copied, unchanged, found], [1, 6, []]);
      assert.deepEqual(await inBackup(), await inArchive());
    });
    await t.step(
      "an interrupted run leaves the earlier backup, and the next copies only what is new",
      async () => {
        const earlier = await inBackup();
        await archive.delete(studyOf(4));
        await archive.store(await numbered(6));
        await assert.rejects(backup(stoppingAfter(6)), { name: "AbortError" });
        assert.deepEqual(await inBackup(), earlier);
        await archive.store(await numbered(7));
        const { copied, removed } = await backup();
        assert.deepEqual([copied, removed], [1, 2]);
        assert.deepEqual(await inBackup(), await inArchive());
        assert.deepEqual(await copy.list("removed"), keys.slice(4).map((key) => `removed/${key}`));
        await backup({ prune: true });
        assert.deepEqual([await copy.list("removed"), await findings({ folder: to })], [[], []]);
      },
    );
    await t.step("a damaged file replaces no good copy, and is named if there is none", async () => {
      await archive.store(await numbered(8));
      const fresh = await keyOf(archive.db, 8), good = await copy.read(keys[1]);
      for (const key of [keys[1], fresh]) await place.files.damage(key);
      assert.deepEqual((await backup()).found, ["damaged 1.9.8"]);
      assert.deepEqual(await copy.read(keys[1]), good);
      assert.deepEqual(await findings({ folder: to }), ["missing 1.9.8"]);
      for (const n of [1, 8]) await archive.store(await numbered(n));
      assert.deepEqual((await backup()).found, []);
      assert.deepEqual(await inBackup(), await inArchive());
    });
    await t.step("a backup that was served is no destination any more", async () => {
      {
        await using restored = await openArchive(to);
        assert.equal((await restored.store(await numbered(20))).outcome, "stored");
      }
      await assert.rejects(backup(), { code: "INVALID_LOCATION", message: /since the last backup/ });
    });
  },
);

onDatabases(
  "a backup leaves out a study that is deleted under it, and follows a file that is replaced",
  async (place) => {
    const { archive, keys } = await filled(place);
    await place.files.remove(keys[1]);
    const to = `${place.root}/backup`;
    // The snapshot is taken before the first file is opened, and that is the moment at which the archive moves on.
    const { prototype } = place.files, { read } = prototype;
    let change;
    prototype.read = async function* (key, range) {
      if (keys.includes(key)) {
        await (change ??= archive.delete(studyOf(2)).then(async () => {
          prototype.read = read;
          await archive.store(await numbered(1));
        }));
      }
      yield* read.call(this, key, range);
    };
    const { instances, found } = await run(backupArchive, place, { to }).finally(() => prototype.read = read);
    assert.deepEqual([instances, found, await findings({ folder: to })], [4, [], []]);
    assert.deepEqual((await contents(to)).instances.map(([one]) => one), [0, 1, 4, 5].map(uid));
  },
);

onBackends(
  "a discarded conflict leaves the archive, and the backup as a deleted image does",
  async (place) => {
    const { archive, conflict } = await filled(place);
    const to = `${place.root}/backup`;
    await run(backupArchive, place, { to });
    assert.equal((await archive.discardConflict(conflict)).sopInstanceUid, uid(0));
    assert.equal(await archive.discardConflict(conflict), undefined);
    assert.deepEqual([await place.files.list("conflicts"), await findings(place)], [[], []]);
    const { kind, studyInstanceUid, sopInstanceUid } = (await archive.changes()).at(-1);
    assert.deepEqual([kind, studyInstanceUid, sopInstanceUid], ["discarded", "1.8.0", uid(0)]);
    const { removed, found, instances } = await run(backupArchive, place, { to });
    assert.deepEqual([removed, found, instances, filesIn(`${to}/removed`)], [1, [], 6, [conflict]]);
  },
);

onDatabases("a backup never prunes its copy of an image that the archive has lost", async (place) => {
  const { archive, keys, conflict } = await filled(place);
  const to = `${place.root}/backup`, copy = await filesAt(to);
  await run(backupArchive, place, { to });
  const good = await copy.read(keys[0]);
  await place.files.damage(keys[2]);
  await archive.store(await numbered(2));
  await archive.delete(studyOf(4));
  await archive.close();
  await place.files.damage(keys[0]);
  await place.files.remove(conflict);
  await run(reindexArchive, place);

  const { removed, found } = await run(backupArchive, place, { to, prune: true });
  assert.deepEqual([removed, found], [3, ["missing 1.9.0", "missing 1.9.0"]]);
  assert.deepEqual((await run(backupArchive, place, { to, prune: true })).found, []);
  assert.deepEqual(await copy.list("lost"), [`lost/${conflict}`, `lost/${keys[0]}`]);
  assert.deepEqual(await copy.read(`lost/${keys[0]}`), good);
  assert.deepEqual(await findings({ folder: to }), []);
});

for (const [since, change] of Object.entries({ stored: [6, 7], deleted: [] })) {
  Deno.test(`reindex on a backup's index gives out no cursor twice, after images were ${since}`, async () => {
    await using place = await newPlace("sqlite+folder");
    let { archive } = await filled(place);
    const to = `${place.root}/backup`;
    if (since === "deleted") archive = await archive.close().then(() => place.open());
    await run(backupArchive, place, { to });
    for (const n of change) await archive.store(await numbered(n));
    await archive.delete(studyOf(change[0] ?? 0));
    const { cursor } = await archive.statistics();
    await archive.close();
    Deno.copyFileSync(`${to}/index.db`, `${place.folder}/index.db`);
    await run(reindexArchive, place);
    const rebuilt = await place.open();
    await rebuilt.store(await numbered(9));
    assert.equal((await rebuilt.changes({ after: cursor })).at(-1)?.sopInstanceUid, uid(9));
  });
}

Deno.test("reindex fills an empty data folder from the storage, and says that the index is new", async () => {
  await using place = await newPlace("sqlite+folder");
  await (await filled(place)).archive.close();
  const fresh = { folder: `${place.root}/fresh`, options: { storage: place.folder } };
  await assert.rejects(run(reindexArchive, fresh), { code: "NOT_AN_ARCHIVE" });
  Deno.mkdirSync(fresh.folder);
  const { instances, newIndex } = await run(reindexArchive, fresh);
  assert.deepEqual([instances, newIndex, await findings(fresh)], [6, true, []]);
});

Deno.test("verify does not advise reindex for a header that names another transfer syntax", async () => {
  await using place = await newPlace("sqlite+folder");
  const { keys } = await filled(place);
  const bytes = Buffer.from(await place.files.read(keys[3]));
  bytes.write("1.2.840.10008.1.2.5", bytes.indexOf("1.2.840.10008.1.2.1\0"));
  await place.files.write(keys[3], bytes);
  assert.deepEqual(await findings(place), ["damaged 1.9.3"]);
});

Deno.test("a backup keeps its tables when the archive's were lost, and they can be put back", async () => {
  await using place = await newPlace("sqlite+folder");
  await (await filled(place)).archive.close();
  const to = `${place.root}/backup`, { notes } = await contents(place.folder);
  await run(backupArchive, place, { to });
  Deno.removeSync(`${place.folder}/index.db`);
  await run(reindexArchive, place);
  assert.deepEqual((await run(backupArchive, place, { to })).found, ["database"]);
  assert.deepEqual((await run(backupArchive, place, { to })).found, []);
  const kept = filesIn(to).find((name) => /^index\.db\.replaced-\d+$/.test(name));
  Deno.copyFileSync(`${to}/${kept}`, `${place.folder}/index.db`);
  await run(reindexArchive, place);
  assert.deepEqual((await contents(place.folder)).notes, notes);
});

Deno.test("backup refuses a wrong destination, and leaves it as it is", async () => {
  await using place = await newPlace("sqlite+folder");
  await using other = await newPlace("sqlite+folder");
  await (await filled(place)).archive.close();
  await (await filled(other)).archive.close();
  await run(backupArchive, other, { to: `${other.root}/backup` });
  Deno.symlinkSync(place.folder, `${other.root}/link`);
  // As a migration of its tables leaves it.
  await run(backupArchive, place, { to: `${other.root}/live` });
  const identity = `${other.root}/live/identity`;
  Deno.writeTextFileSync(identity, Deno.readTextFileSync(identity).replace("sqlite", "postgres"));
  const before = filesIn(other.root);
  for (
    const [to, message] of [
      [other.root, /neither empty/],
      [other.folder, /another archive/],
      [`${other.root}/backup`, /another archive/],
      [`${other.root}/live`, /neither empty/],
      [place.folder, /inside/],
      [`${other.root}/link/sub`, /inside/],
      [place.root, /inside/],
      ["s3://bucket/backup", /give a folder/],
    ]
  ) await assert.rejects(run(backupArchive, place, { to }), { code: "INVALID_LOCATION", message });
  assert.deepEqual(filesIn(other.root), before);
  for (const task of [verifyArchive, reindexArchive, backupArchive]) {
    await assert.rejects(task(`${place.root}/typo`, { to: `${place.root}/new` }), { code: "NOT_AN_ARCHIVE" });
  }
  assert.deepEqual([...Deno.readDirSync(place.root)].map(({ name }) => name), ["data"]);
});

Deno.test("a backup follows an audit log as it grows and rotates, and keeps what is cut from it", async () => {
  await using place = await newPlace("sqlite+folder");
  await place.open();
  const to = `${place.root}/backup`, audit = `${place.root}/audit`, rotated = "server.0000000000000002.log";
  Deno.mkdirSync(audit);
  async function backUpWith(files) {
    for (const [name, text] of Object.entries(files)) Deno.writeTextFileSync(`${audit}/${name}`, text);
    const { found } = await run(backupArchive, place, { to, audit });
    return [found, ...filesIn(`${to}/audit`).map((name) => Deno.readTextFileSync(`${to}/audit/${name}`))];
  }
  assert.deepEqual(await backUpWith({ key: "k", "server.log": "a", "server.log.lock": "" }), [[], "k", "a"]);
  const { rename } = Deno;
  let renames = 0;
  mock.method(
    Deno,
    "rename",
    (from, path) =>
      path.includes("/audit/") && renames++ ? Promise.reject(new Error("cut")) : rename(from, path),
  );
  await assert.rejects(backUpWith({ [rotated]: "ab", "server.log": "c" }), /cut/).finally(() =>
    mock.restoreAll()
  );
  assert.equal(Deno.readTextFileSync(`${to}/audit/${rotated}`), "ab");
  assert.deepEqual(await backUpWith({}), [[], "k", "ab", "c"]);
  assert.deepEqual(await backUpWith({ "server.log": "" }), [["audit audit/server.log"], "k", "ab", "", "c"]);
});

needs(MINIO, ...POSTGRES)(
  "migrate copies every table and file, goes on after a stop, and leaves the source",
  async () => {
    await using place = await newPlace("sqlite+folder");
    const target = await backendOptions("postgres+s3");
    const migrate = (more) =>
      run(migrateArchive, place, { toDb: target.db, toStorage: target.storage, ...more });
    const { archive } = await filled(place);
    await assert.rejects(migrate(), { code: "IN_USE" });
    assert.equal((await migrate({ filesOnly: true })).copied, 7);
    await archive.delete(studyOf(2));
    await archive.store(await numbered(6));
    await archive.close();
    await place.files.write("damaged/old.dcm", Uint8Array.of(1));
    await assert.rejects(migrate(stoppingAfter(1)), { name: "AbortError" });
    for (const options of [target, { db: target.db }, { storage: target.storage }]) {
      await assert.rejects(openArchive(`${place.root}/early`, options), /has not finished/);
      await assert.rejects(
        reindexArchive(`${place.root}/early`, options),
        /has not finished|holds no archive/,
      );
    }

    const before = await contents(place.folder);
    assert.deepEqual((await migrate()).found, []);
    assert.deepEqual(await contents(place.folder), before);
    const moved = { folder: `${place.root}/node`, options: target };
    assert.deepEqual(await contents(moved.folder, target), before);
    const there = await filesAt(target.storage);
    for (const top of ["images", "conflicts", "damaged"]) {
      assert.deepEqual(
        await there.list(top),
        await place.files.list(top),
      );
    }
    {
      const { archive, db } = await openWithDatabase(moved.folder, target);
      await using _ = archive;
      await archive.store(await numbered(8));
      assert.equal((await archive.changes({ after: before.statistics.cursor })).length, 1);
      await db.execute(sql`insert into notes (writer_id) values (1)`);
    }
    assert.deepEqual(await findings(moved), []);
    await assert.rejects(migrate(), { code: "INVALID_LOCATION", message: /not empty/ });
    await assert.rejects(migrate({ toDb: undefined }), { code: "INVALID_LOCATION", message: /not empty/ });
  },
);

needs(...POSTGRES)("migrate moves the tables alone, and then the files alone", async () => {
  await using place = await newPlace("sqlite+folder");
  const { archive, keys } = await filled(place);
  await archive.close();
  const before = await contents(place.folder);
  const { db } = await backendOptions("postgres+folder"), storage = `${place.root}/shared`;
  await run(migrateArchive, place, { toDb: db });
  await assert.rejects(place.open(), /its index is in PostgreSQL/);
  // As if the run had been killed before its last statement.
  const { archive: id } = JSON.parse(Deno.readTextFileSync(`${place.folder}/identity`));
  place.options.db = db;
  await execute(
    place,
    sql`create table unfinished (archive text)`,
    sql`insert into unfinished values (${id})`,
  );
  assert.equal((await run(migrateArchive, { folder: place.folder }, { toDb: db })).instances, 6);
  assert.deepEqual(await contents(place.folder, { db }), before);

  await assert.rejects(run(migrateArchive, place, { toStorage: `${place.folder}/in` }), /inside/);
  const { db: another } = await backendOptions("postgres+folder");
  await assert.rejects(run(migrateArchive, place, { toDb: another }), /in PostgreSQL already/);
  await place.files.damage(keys[5]);
  assert.deepEqual((await run(migrateArchive, place, { toStorage: storage })).found, ["damaged 1.9.5"]);
  assert.deepEqual(
    await (await filesAt(storage)).read(`damaged/${keys[5].replaceAll("/", "_")}`),
    await place.files.read(keys[5]),
  );
  // A node with the old settings would list files that the others cannot find.
  await assert.rejects(place.open(), { code: "MISMATCH" });
  place.options.storage = storage;
  assert.deepEqual(await findings(place), ["missing 1.9.5"]);
  const unknown = await run(backupArchive, place, { to: `${place.root}/backup`, makeTables: undefined });
  assert.deepEqual(unknown.found, ["database", "database", "missing 1.9.5"]);
});
