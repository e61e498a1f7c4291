import { tempDir } from "#testing";
import { contract } from "../testdata/blobs.ts";
import { openBlobStore } from "./open_blob_store.ts";

Deno.test("a folder keeps the contract of a blob store", async (t) => {
  using dir = tempDir();
  await contract(t, await openBlobStore(dir.path));
});
