import assert from "node:assert/strict";
import { mock } from "node:test";
import { filesAt, newPlace, onBackends, onDatabases } from "../../testdata/backends.ts";
import { filesIn } from "../../testdata/images.ts";
import {
  contents,
  filled,
  findings,
  keyOf,
  numbered,
  run,
  stoppingAfter,
  studyOf,
  uid,
} from "../../testdata/maintenance.ts";
import { backupArchive, openArchive, reindexArchive, verifyArchive } from "../mod.ts";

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
