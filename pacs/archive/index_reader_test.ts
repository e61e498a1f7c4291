import assert from "node:assert/strict";
import { mock } from "node:test";
import { connect, sql } from "@gantry/db";
import { tempDir } from "#testing";
import { IndexReader } from "./index_reader.ts";

Deno.test("the index reader", async (t) => {
  using root = tempDir(), stack = new DisposableStack();
  // So that no read counts as slow on a loaded machine.
  stack.adopt(mock.method(performance, "now", () => 0), (clock) => clock.mock.restore());
  const path = `${root.path}/index.db`;
  await using db = await connect(`sqlite:${path}`);
  await db.execute(sql`create table notes (n integer)`);
  const worker = mock.method(db, "query").mock;
  using reader = new IndexReader(path, db);
  const notes = async (from) => (await from.query(sql`select n from notes where n > ${0}`)).map(({ n }) => n);

  await t.step("sees each commit and nothing before it, without the worker", async () => {
    await db.transaction(async (tx) => {
      await tx.execute(sql`insert into notes values (1)`);
      assert.deepEqual(await notes(reader), []);
    });
    assert.deepEqual([await notes(reader), worker.callCount()], [[1], 0]);
  });

  await t.step("leaves it to the worker to report a failure", async () => {
    await assert.rejects(reader.query(sql`select 1 from missing`), { code: "NO_SUCH_TABLE" });
    assert.equal(worker.callCount(), 1);
  });

  await t.step("asks the worker if it cannot open the file, or is closed", async () => {
    using lost = new IndexReader(`${root.path}/missing.db`, db);
    reader[Symbol.dispose]();
    assert.deepEqual([await notes(lost), await notes(reader), worker.callCount()], [[1], [1], 3]);
  });
});
