import assert from "node:assert/strict";
import * as stack from "@gantry/stack";
import { ThreadPool } from "@gantry/thread";

assert.deepEqual(Object.keys(stack), ["db", "logger", "net", "pacs", "thread"]);
assert.equal(stack.thread.ThreadPool, ThreadPool);
