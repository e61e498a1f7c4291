import assert from "node:assert/strict";
import { sql } from "@gantry/db";
import { needs, tempDir } from "#testing";
import { OpenArchive } from "../archive/archive.ts";
import { FileWriter } from "../archive/file_writer.ts";
import { FolderStore } from "../archive/folder_store.ts";
import { IndexWriter } from "../archive/index_writer.ts";
import { Exploration } from "../testdata/faults/explore.ts";
import { interceptFileCalls, replace } from "../testdata/faults/file_calls.ts";
import { SCENARIOS } from "../testdata/faults/scenarios.ts";
import { interceptSqlite } from "../testdata/faults/sqlite_calls.ts";
import { JobQueue } from "../workflow/job_queue.ts";

// docs/durability.md tells what is modelled here, and what is not.

/** Such as `1,2,3`. Each is a thorough run. */
const SEEDS = Deno.env.get("GANTRY_FAULT_SEEDS")?.split(",").map(Number);

function rowBeforeFile(stack) {
  const { commit, [Symbol.asyncDispose]: dispose } = FileWriter.prototype;
  let finish;
  stack.use(replace(FileWriter.prototype, "commit", () =>
    function (key) {
      if (!key.endsWith(".dcm")) return commit.call(this, key);
      this[Symbol.asyncDispose] = () => {};
      finish = () => commit.call(this, key).then(() => dispose.call(this));
    }));
  stack.use(replace(IndexWriter.prototype, "insert", (insert) =>
    function (...args) {
      return insert.apply(this, args).finally(() => finish?.()).finally(() => finish = undefined);
    }));
}

function jobAfterRow(stack) {
  const { insertion, wake } = JobQueue.prototype, jobs = [];
  let db;
  stack.use(replace(JobQueue, "open", (open) => (...args) => ([db] = args, open(...args))));
  stack.use(replace(JobQueue.prototype, "insertion", () =>
    function (job) {
      jobs.push(insertion.call(this, job));
      return sql`select 1`;
    }));
  stack.use(replace(JobQueue.prototype, "wake", () =>
    function () {
      if (jobs.length) db.batch(jobs.splice(0)).then(() => wake.call(this));
      else wake.call(this);
    }));
}

const NO_FILE = /A row lacks its file/;
const SABOTAGE = {
  "an answer that comes before the file": {
    spoil: (stack) =>
      stack.use(replace(OpenArchive.prototype, "store", (store) =>
        function (instance) {
          store.call(this, instance);
          return Promise.resolve({ outcome: "stored" });
        })),
    finding: /An acknowledged image is missing/,
  },
  "a file that is not synced": { unsynced: /\d\.part$/, finding: NO_FILE },
  "a file's folder that is not synced": { unsynced: /\d{9}-\w+$/, finding: NO_FILE },
  "the folder above it that is not synced": { unsynced: /\d{4}-\d\d-\d\d$/, finding: NO_FILE },
  "a commit that is not synced": {
    scenario: "a deletion",
    unsynced: /-wal$/,
    finding: NO_FILE,
  },
  "a row that comes before its file": { spoil: rowBeforeFile, finding: NO_FILE },
  "a removal that is not synced": {
    scenario: "a sender that goes away",
    spoil: (stack) => stack.use(replace(FolderStore.prototype, "flush", () => async () => {})),
    finding: /A stray file stays/,
  },
  "a sync that is trusted after one has failed": {
    spoil: (stack) =>
      stack.use(replace(FolderStore.prototype, "sync", (sync) =>
        function (key) {
          return sync.call(this, key);
        })),
    explore: (exploration) => exploration.faults("failing"),
    finding: NO_FILE,
  },
  "a job that is queued after its image's commit": {
    scenario: "forwarding to a target that is away at first",
    spoil: jobAfterRow,
    finding: /An image is never forwarded/,
  },
};

// One test, since SQLite's library is loaded once.
needs("linux", "sqlite3")("no fault at any write, sync, rename or commit harms the archive", async (t) => {
  using folder = tempDir();
  using _files = interceptFileCalls();
  using _sqlite = interceptSqlite();
  const root = folder.path, thorough = SEEDS !== undefined;

  for (const seed of SEEDS ?? [0]) {
    for (const [name, scenario] of Object.entries(SCENARIOS)) {
      await t.step(`${name}, seed ${seed}`, async () => {
        const exploration = new Exploration(scenario, { root, seed, thorough });
        const points = await exploration.discover();
        assert(points >= scenario.least, `Only ${points} points were found`);
        await exploration.powerCuts();
        for (const kind of ["error", "failing", "full"]) await exploration.faults(kind);
        if (thorough || scenario.twice) await exploration.secondFaults();
        assert(exploration.recoveries > 4 * points);
        if (thorough) console.log(`${points} points, ${exploration.recoveries} recoveries`);
      });
    }
  }

  for (
    const [name, { scenario = "a small image", unsynced, spoil, explore, finding }] of Object.entries(
      SABOTAGE,
    )
  ) {
    await t.step(`the harness catches ${name}`, async () => {
      using stack = new DisposableStack();
      spoil?.(stack);
      const ignoresSync = (path) => unsynced?.test(path);
      const exploration = new Exploration(SCENARIOS[scenario], { root, seed: 0, ignoresSync });
      await exploration.discover();
      await assert.rejects(explore?.(exploration) ?? exploration.powerCuts(), finding);
    });
  }
});
