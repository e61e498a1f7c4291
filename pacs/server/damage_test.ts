// What the server does with an archive that something else has harmed.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { tempDir } from "#testing";
import { reindexArchive } from "../archive/mod.ts";
import { DicomClient } from "../dimse/mod.ts";
import { filesAt } from "../testdata/backends.ts";
import { cli } from "../testdata/gantry.ts";
import { bytesOf, instance } from "../testdata/images.ts";
import { startServer } from "./start.ts";

const serve = (data) => startServer({ data, port: 0, httpPort: 0, logLevel: "critical" });

/** Three images, of which `harm` gets the second; and what a C-GET of them brings. */
async function harmed(server, { data, size, harm }) {
  for (const SOPInstanceUID of ["1", "2", "3"]) {
    await server.archive.store(await instance({ SOPInstanceUID, PixelData: new Uint8Array(size) }));
  }
  const files = await filesAt(data);
  await harm(files, (await files.list("images"))[1]);
  return async () => {
    await using client = new DicomClient({ aeTitle: "GANTRY", ...server.dicom });
    const received = [];
    const { status, failedUids, comment } = await client.get({ StudyInstanceUID: "1.2.3" }, {
      async store({ sopInstanceUid, dataSet }) {
        await bytesOf(dataSet);
        received.push(sopInstanceUid);
      },
    }).catch((error) => ({ status: error.code }));
    return { received, status, failedUids, comment };
  };
}

for (const size of [4000, 3 << 20]) {
  Deno.test(`a C-GET passes over a file of ${size} bytes that was cut short`, async () => {
    using folder = tempDir();
    await using server = await serve(folder.path);
    const get = await harmed(server, {
      data: folder.path,
      size,
      harm: (files, key) => files.truncate(key, size - 100),
    });
    const { comment, ...result } = await get();
    assert.deepEqual(result, { received: ["1", "3"], status: 0xb000, failedUids: ["2"] });
    assert.match(comment, /^it is \d+ bytes shorter than it was$/);
  });
}

Deno.test("a large file with a changed byte ends one C-GET, and the next passes over it", async () => {
  using folder = tempDir();
  await using server = await serve(folder.path);
  const get = await harmed(server, {
    data: folder.path,
    size: 3 << 20,
    harm: (files, key) => files.damage(key),
  });
  assert.deepEqual((await get()).received, ["1"]);
  const { received, failedUids } = await get();
  assert.deepEqual([received, failedUids], [["1", "3"], ["2"]]);
});

Deno.test("an archive whose index is lost is not served, without its users, before a reindex", async () => {
  using folder = tempDir();
  const data = folder.path, lost = { code: "MISMATCH", message: /index is lost.*gantry reindex/ };
  {
    await using server = await serve(data);
    await server.archive.store(await instance());
  }
  Deno.removeSync(`${data}/index.db`);
  await assert.rejects(serve(data), lost);
  assert(!existsSync(`${data}/index.db`));
  assert.equal((await cli(["token", "add", "viewer", "--role", "read", "--data", data])).code, 0);
  await assert.rejects(serve(data), lost);
  await reindexArchive(data);
  await using server = await serve(data);
  assert.equal((await server.archive.statistics()).instances, 1);
  const response = await fetch(`http://127.0.0.1:${server.http.port}/api/statistics`);
  await response.body.cancel();
  assert.equal(response.status, 401);
});
