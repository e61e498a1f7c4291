import assert from "node:assert/strict";
import { CancellationSource, LockFreeQueue, ManagedThread, Queue, ThreadPool } from "@gantry/thread";

const worker = new URL("./thread_worker.ts", import.meta.url);

await {
  async "queues and cancellation"() {
    for (const queue of [new Queue(), new LockFreeQueue({ capacity: 2 })]) {
      await queue.enqueue(7);
      assert.equal(await queue.dequeue(), 7);
    }
    const source = new CancellationSource();
    source.cancel();
    assert(source.token.signal.aborted);
  },
  async "a pool or a managed thread"() {
    await using pool = new ThreadPool(worker, { size: 1 });
    assert.equal(await pool.run("doWork", []), 7);
    await using thread = new ManagedThread(worker);
    await thread.start();
  },
  async "a managed thread's CPU time, priority and system name"() {
    await using thread = new ManagedThread(worker, { name: "named" });
    await thread.start();
    assert.deepEqual([typeof await thread.cpuTime(), typeof await thread.priority()], ["number", "number"]);
    assert.equal(await thread.systemName(), "named");
  },
}[Deno.args[0]]();
