import assert from "node:assert/strict";
import { cpSync, existsSync } from "node:fs";
import { needs, tempDir } from "#testing";
import { POSTGRES } from "#testing/servers";
import { newDatabase, onCluster } from "../testdata/backends.ts";
import { counts, filesIn, instance } from "../testdata/images.ts";
import { openArchive } from "./mod.ts";

const FORMAT_1 = new URL("../testdata/format_1", import.meta.url);

async function filled(folder, options) {
  await using archive = await openArchive(folder, options);
  await archive.store(await instance());
}

async function instancesIn(folder, options) {
  await using archive = await openArchive(folder, options);
  return (await counts(archive)).instances;
}

const refused = (folder, options, message) =>
  assert.rejects(openArchive(folder, options), { code: "MISMATCH", message });

Deno.test("a forgotten, wrong or unmounted storage is refused, and a lost index is still rebuilt", async () => {
  using root = tempDir();
  const [data, storage, other] = ["data", "share", "other"].map((name) => `${root.path}/${name}`);
  await filled(data, { storage });
  await filled(other);
  assert.equal(Deno.readTextFileSync(`${storage}/format`), "1\n");
  for (const readOnly of [false, true]) {
    await refused(data, { readOnly }, /last used with --storage/);
    await refused(data, { readOnly, storage: other }, /is archive .* and the index is that of/);
    await refused(data, { readOnly, storage: `${root.path}/unmounted` }, /shared folder is mounted/);
  }
  await refused(other, { storage }, /is archive .* and the index is that of/);
  await refused(`${root.path}/second`, { storage }, /does not know this archive/);
  assert(!existsSync(`${root.path}/unmounted`));

  Deno.removeSync(`${data}/index.db`);
  await refused(data, { storage: `${root.path}/unmounted` }, /archive is not there/);
  assert.equal(await instancesIn(data, { storage }), 1);
  Deno.writeTextFileSync(`${storage}/format`, "2\n");
  await assert.rejects(openArchive(data, { storage }), { code: "NEWER_FORMAT" });
});

onCluster("a forgotten or wrong database is refused, and a reader needs no data folder", async (place) => {
  const data = `${place.root}/node`, fresh = `${place.root}/fresh`;
  const { db } = place.options, { storage } = place;
  await assert.rejects(openArchive(fresh, { db, storage, readOnly: true }), { code: "NOT_AN_ARCHIVE" });
  await filled(data, { db, storage });
  assert.equal(await instancesIn(fresh, { db, storage, readOnly: true }), 1);
  assert(!existsSync(fresh));

  await refused(data, {}, /last used with --db and --storage/);
  await refused(fresh, { storage }, /index is in PostgreSQL; name that with --db/);
  await refused(fresh, { db }, /check --storage/);
  await refused(fresh, { storage, db: await newDatabase() }, /does not know this archive.*gantry reindex/);
  await refused(data, { storage: fresh, db: await newDatabase() }, /archive is not there/);
  assert.equal(await instancesIn(fresh, { db, storage }), 1);
});

needs(...POSTGRES)("an archive in SQLite is not hidden by an empty database", async () => {
  using root = tempDir();
  const [data, old] = [`${root.path}/data`, `${root.path}/old`];
  await filled(data);
  cpSync(FORMAT_1, old, { recursive: true });
  const db = await newDatabase();
  await refused(data, { db }, /index is in SQLite.*gantry migrate/);
  await refused(old, { db }, /does not know this archive/);
  await refused(data, { db, storage: `${root.path}/new` }, /holds images; move them with gantry migrate/);
});

Deno.test("an archive from before identities is read as it is, and gets one when it is written to", async () => {
  using root = tempDir();
  cpSync(FORMAT_1, root.path, { recursive: true });
  assert.equal(await instancesIn(root.path, { readOnly: true }), 2);
  await refused(root.path, { storage: `${root.path}/unmounted` }, /shared folder is mounted/);
  assert(!existsSync(`${root.path}/identity`));
  await filled(root.path);
  assert.equal(JSON.parse(Deno.readTextFileSync(`${root.path}/identity`)).index, "sqlite");
  assert.equal(await instancesIn(root.path), 3);
});

Deno.test("a new archive's files are for their owner alone, in a folder that others may read", {
  ignore: Deno.build.os === "windows",
}, async () => {
  using root = tempDir();
  Deno.chmodSync(root.path, 0o755);
  await using archive = await openArchive(root.path);
  await archive.store(await instance());
  const files = filesIn(root.path);
  assert.ok(files.includes("index.db-wal"));
  assert.deepEqual(files.filter((name) => Deno.statSync(`${root.path}/${name}`).mode & 0o077), []);
});

Deno.test("a share that is unmounted under a running archive is not written to, nor taken for empty", async () => {
  using root = tempDir();
  const storage = `${root.path}/share`;
  await using archive = await openArchive(`${root.path}/data`, { storage });
  await archive.store(await instance());
  Deno.renameSync(storage, `${storage}.away`);
  Deno.mkdirSync(storage);
  await assert.rejects(archive.store(await instance()), /still mounted/);
  assert.equal(await archive.delete({ StudyInstanceUID: "1.2.3" }), 1);
  await assert.rejects(archive.ping(), /still mounted/);
  assert.deepEqual([...Deno.readDirSync(storage)], []);
  Deno.renameSync(`${storage}.away`, storage);
  await archive.store(await instance());
  await archive.delete({ StudyInstanceUID: "1.2.3" });
  assert.deepEqual(filesIn(`${storage}/images`), []);
});
