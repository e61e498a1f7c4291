import assert from "node:assert/strict";
import { sql } from "@gantry/db";
import { needs } from "#testing";
import { POSTGRES } from "#testing/servers";
import { backendOptions, filesAt, newPlace } from "../../testdata/backends.ts";
import {
  contents,
  execute,
  filled,
  findings,
  numbered,
  run,
  stoppingAfter,
  studyOf,
} from "../../testdata/maintenance.ts";
import { MINIO } from "../../testdata/s3.ts";
import { backupArchive, migrateArchive, openArchive, reindexArchive } from "../mod.ts";
import { openWithDatabase } from "../open_archive.ts";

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
