import assert from "node:assert/strict";
import { mock } from "node:test";
import { QuickCalls } from "./quick_calls.ts";

/** Reads that take as long as they are told, and say where they ran. */
function timedReads() {
  let now = 0;
  const clock = mock.method(performance, "now", () => now);
  const reads = new QuickCalls();
  return {
    read: (time) => reads.run(() => (now += time, "here"), () => "elsewhere"),
    wait: (time) => now += time,
    [Symbol.dispose]: () => clock.mock.restore(),
  };
}

Deno.test("a run of quick reads lets other work in every few milliseconds", () => {
  using reads = timedReads();
  const turn = ["here", "here", "here", "elsewhere"];
  assert.deepEqual(Array.from({ length: 8 }, () => reads.read(2)), [...turn, ...turn]);
});

Deno.test("after a slow read, reads go elsewhere for a hundred times as long", () => {
  using reads = timedReads();
  assert.equal(reads.read(10), "here");
  reads.wait(989);
  assert.deepEqual([reads.read(0), reads.read(0)], ["elsewhere", "elsewhere"]);
  reads.wait(1);
  assert.equal(reads.read(0), "here");
});
