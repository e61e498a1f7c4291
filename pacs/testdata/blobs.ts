// Whole blobs in and out of a store, and the steps that every store must pass.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import type { InventoriedStore } from "../archive/inventory.ts";

/** The least that S3 takes in any part but the last. */
export const PART = 5 << 20;

export async function put(store: InventoriedStore, key: string, bytes: Uint8Array) {
  await using writer = await store.create(key.replace(/(-\w+)?\.dcm$/, ".part"));
  // One buffer for all chunks, as a socket's reader has.
  const buffer = new Uint8Array(Math.max(700, bytes.length >> 3));
  for (let at = 0; at < bytes.length; at += buffer.length) {
    const piece = bytes.subarray(at, at + buffer.length);
    buffer.set(piece);
    await writer.write(buffer.subarray(0, piece.length));
  }
  await writer.commit(key);
}

export async function get(store: InventoriedStore, key: string, range?: { offset: number; length?: number }) {
  return Buffer.concat(await Array.fromAsync(store.read(key, range)));
}

export const names = async (store: InventoriedStore, prefix: string) => (await store.list(prefix)).sort();

/** Compares without printing megabytes. */
export async function assertHolds(store: InventoriedStore, key: string, bytes: Uint8Array) {
  assert((await get(store, key)).equals(bytes), `${key} differs`);
}

export async function contract(t: Deno.TestContext, store: InventoriedStore) {
  await t.step("a blob of any length reads back, whole and in ranges", async () => {
    for (const length of [0, 1, 1000, PART, PART + 1, 2 * PART]) {
      const bytes = randomBytes(length), key = `sizes/${length}.dcm`;
      await put(store, key, bytes);
      await assertHolds(store, key, bytes);
      assert.equal(await store.size(key), length);
      assert((await get(store, key, { offset: length >> 1 })).equals(bytes.subarray(length >> 1)));
      assert.equal((await get(store, key, { offset: length })).length, 0);
      for (const [offset, count] of length > 1 ? [[0, 1], [7, 0], [length - 10, 10]] : []) {
        assert.deepEqual(
          await get(store, key, { offset, length: count }),
          bytes.subarray(offset, offset + count),
        );
      }
    }
    assert.equal((await names(store, "sizes")).length, 6);
  });
  await t.step("a missing or short blob is damage", async () => {
    await assert.rejects(get(store, "none.dcm"), { code: "DAMAGED", message: /missing/ });
    await assert.rejects(store.move("none.dcm", "other.dcm"), { code: "DAMAGED" });
    assert.equal(await store.size("none.dcm"), undefined);
    for (const offset of [995, 1000, 2000]) {
      await assert.rejects(get(store, "sizes/1000.dcm", { offset, length: 10 }), {
        code: "DAMAGED",
        message: /shorter/,
      });
    }
  });
  await t.step("a writer that is not committed leaves nothing", async () => {
    for (const length of [10, PART + 10]) {
      await using writer = await store.create("dropped/0.part");
      await writer.write(randomBytes(length));
    }
    assert.deepEqual(await names(store, "dropped"), []);
  });
  await t.step("a move replaces what is there", async () => {
    const bytes = randomBytes(PART + 7);
    await put(store, "from/0.dcm", bytes);
    await put(store, "to/a b=c+é.dcm", randomBytes(5));
    await store.move("from/0.dcm", "to/a b=c+é.dcm");
    await store.sync("to/a b=c+é.dcm");
    await assertHolds(store, "to/a b=c+é.dcm", bytes);
    assert.deepEqual([await names(store, "from"), await names(store, "to")], [[], ["a b=c+é.dcm"]]);
    await store.purge(["to/a b=c+é.dcm"]);
    assert.deepEqual(await names(store, "to"), []);
  });
  await t.step(
    "a listing has every name directly under its prefix, and removal takes missing keys",
    async () => {
      const files = Array.from({ length: 8 }, (_, i) => `${i}.dcm`);
      for (const name of [...files, "sub/a/0.dcm", "sub/b/1.dcm"]) {
        await put(
          store,
          `list/${name}`,
          randomBytes(3),
        );
      }
      await put(store, "listed/0.dcm", randomBytes(3));
      assert.deepEqual(await names(store, "list"), [...files, "sub"]);
      for await (const { name, isFolder, size, modified } of store.entries("list")) {
        assert.equal(isFolder, name === "sub");
        if (!isFolder) assert(size === 3 && Math.abs(modified - Date.now()) < 600_000);
      }
      await store.remove("list/0.dcm");
      await store.remove("list/0.dcm");
      await store.purge([]);
      await store.purge(files.slice(0, 7).map((name) => `list/${name}`));
      assert.deepEqual(await names(store, "list"), ["7.dcm", "sub"]);
    },
  );
}
