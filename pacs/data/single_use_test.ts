import assert from "node:assert/strict";
import { release, releasing, singleUse, singleUseChunks } from "./single_use.ts";

const SIZE = 1 << 16;

Deno.test("release() frees a chunk that is for single use, and may be repeated", () => {
  const chunk = singleUse(new Uint8Array(SIZE));
  release(chunk);
  release(chunk);
  assert.equal(chunk.buffer.detached, true);
});

Deno.test("release() frees no buffer of which anyone may need a part", () => {
  const large = () => new Uint8Array(2 * SIZE);
  const cases = {
    "not declared": large(),
    "a part of a declared chunk": singleUse(large()).subarray(0, SIZE),
    "the whole of which a part was declared": new Uint8Array(singleUse(large().subarray(SIZE)).buffer),
    "small enough for a pool": singleUse(new Uint8Array(SIZE - 1)),
  };
  for (const [name, chunk] of Object.entries(cases)) {
    release(chunk);
    assert.equal(chunk.buffer.detached, false, name);
  }
});

Deno.test("releasing() frees a chunk only when the next is asked for", async () => {
  const chunks = [1, 2, 3].map(() => new Uint8Array(SIZE));
  const freed = () => chunks.map(({ buffer }) => buffer.detached);
  const sending = releasing(singleUseChunks(chunks));
  await sending.next();
  assert.deepEqual(freed(), [false, false, false]);
  await sending.next();
  await sending.return();
  assert.deepEqual(freed(), [true, false, false]);
});
