import assert from "node:assert/strict";
import { mock } from "node:test";
import { tempDir } from "#testing";
import { openIndex } from "./index_access.ts";
import { checkOwner } from "./owner.ts";

/** Only root could give files away, so those that match are said to be another user's. */
function foreign(pattern) {
  const { stat } = Deno;
  const mocked = mock.method(
    Deno,
    "stat",
    async (path) => ({ ...await stat(path), ...pattern.test(path) && { uid: 54321 } }),
  );
  return { [Symbol.dispose]: () => mocked.mock.restore() };
}

Deno.test("a command does not write into another user's archive", async () => {
  using folder = tempDir();
  const data = folder.path, names = () => Array.from(Deno.readDirSync(data), ({ name }) => name).sort();
  await (await openIndex({ data }, { create: true }))[Symbol.asyncDispose]();
  const before = names();
  {
    using _ = foreign(/index\.db$/);
    await assert.rejects(openIndex({ data }), /index\.db belongs to the user '#54321'.*sudo -u '#54321'/);
    await assert.rejects(checkOwner({ data }, { server: true }), /sudo -u/);
  }
  // As on a share that gives every file to one user, ours too.
  using _ = foreign(/./);
  await checkOwner({ data });
  assert.deepEqual(names(), before);
});

Deno.test("root starts no archive in another user's folder, except as the server", async () => {
  using folder = tempDir();
  using _ = foreign(new RegExp(`${folder.path}$`));
  const uid = mock.method(Deno, "uid", () => 0);
  try {
    await assert.rejects(checkOwner({ data: folder.path }), /sudo -u/);
    await checkOwner({ data: folder.path }, { server: true });
  } finally {
    uid.mock.restore();
  }
});
