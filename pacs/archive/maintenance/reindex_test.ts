import assert from "node:assert/strict";
import { mock } from "node:test";
import { sql } from "@gantry/db";
import { backendOptions, newPlace, onBackends, onDatabases } from "../../testdata/backends.ts";
import { filesIn } from "../../testdata/images.ts";
import {
  contents,
  execute,
  filled,
  findings,
  numbered,
  run,
  stoppingAfter,
  studyOf,
  uid,
} from "../../testdata/maintenance.ts";
import { backupArchive, openArchive, reindexArchive, verifyArchive } from "../mod.ts";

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

Deno.test("reindex fills an empty data folder from the storage, and says that the index is new", async () => {
  await using place = await newPlace("sqlite+folder");
  await (await filled(place)).archive.close();
  const fresh = { folder: `${place.root}/fresh`, options: { storage: place.folder } };
  await assert.rejects(run(reindexArchive, fresh), { code: "NOT_AN_ARCHIVE" });
  Deno.mkdirSync(fresh.folder);
  const { instances, newIndex } = await run(reindexArchive, fresh);
  assert.deepEqual([instances, newIndex, await findings(fresh)], [6, true, []]);
});
