import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { sql } from "@gantry/db";
import { newPlace, onBackends } from "../../testdata/backends.ts";
import { execute, filled, findings, numbered, run, studyOf, uid } from "../../testdata/maintenance.ts";
import { backupArchive, reindexArchive, verifyArchive } from "../mod.ts";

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

Deno.test("verify does not advise reindex for a header that names another transfer syntax", async () => {
  await using place = await newPlace("sqlite+folder");
  const { keys } = await filled(place);
  const bytes = Buffer.from(await place.files.read(keys[3]));
  bytes.write("1.2.840.10008.1.2.5", bytes.indexOf("1.2.840.10008.1.2.1\0"));
  await place.files.write(keys[3], bytes);
  assert.deepEqual(await findings(place), ["damaged 1.9.3"]);
});
