// A small archive for the tests of verify, reindex, backup and migrate, and ways to look into it.
import assert from "node:assert/strict";
import { sql } from "@gantry/db";
import { applySchema, connectIndex } from "../archive/index_database.ts";
import { verifyArchive } from "../archive/mod.ts";
import { openWithDatabase } from "../archive/open_archive.ts";
import { bytesOf, instance } from "./images.ts";

/** Another area's tables, the first of which by name refers to the second. */
export const makeTables = (db) =>
  applySchema(db, {
    table: "notes_migrations",
    steps: [{
      name: "notes",
      up: `create table writers (id integer primary key, name text not null, photo blob);
        create table notes (id integer primary key, writer_id integer not null references writers);`,
    }],
  });

export const uid = (n) => `1.9.${n}`;
export const numbered = (n, values = {}) =>
  instance({ SOPInstanceUID: uid(n), StudyInstanceUID: `1.8.${n >> 1}`, InstanceNumber: n, ...values });
export const studyOf = (n) => ({ QueryRetrieveLevel: "STUDY", StudyInstanceUID: `1.8.${n >> 1}` });
export const keyOf = async (db, n) =>
  (await db.query(sql`select blob from instances where uid = ${uid(n)}`))[0].blob;

/** An open archive with instances 0 to 5 in three studies, a conflict, and a note. */
export async function filled(place) {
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
export async function contents(folder, options = {}) {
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
export async function run(task, { folder, options = {} }, more = {}) {
  const found = [];
  const onFinding = ({ kind, uid, file }) => found.push([kind, uid ?? file].filter(Boolean).join(" "));
  const result = await task(folder, { ...options, makeTables, onFinding, ...more });
  assert.equal(result.problems, found.length);
  return { ...result, found: found.sort() };
}

export const findings = async (place, more) => (await run(verifyArchive, place, more)).found;

export function stoppingAfter(count) {
  const stop = new AbortController();
  return { signal: stop.signal, onProgress: ({ files }) => files === count && stop.abort() };
}

export async function execute(place, ...statements) {
  await using db = await connectIndex(place.folder, place.options);
  await db.batch(statements);
}
