import assert from "node:assert/strict";
import { connect, openSqlite } from "@gantry/db";
import { DataSet } from "../data/mod.ts";
import { image } from "../testdata/images.ts";
import { candidates } from "./candidates.ts";
import { statementsFor } from "./index_writer.ts";
import { describeInstance } from "./record.ts";
import { applySchema } from "./index_database.ts";
import { INDEX_SCHEMA } from "./schema.ts";

// The work for an image or a search must not grow with the archive. A plan shows that without a clock.

async function planner() {
  const local = openSqlite(":memory:");
  await applySchema(await connect(local), INDEX_SCHEMA);
  const plan = (statement) => {
    const { text, values } = statement.compile("sqlite");
    return local.prepare(`explain query plan ${text}`).all(...values).map(({ detail }) => detail).join("\n");
  };
  return { plan, [Symbol.dispose]: () => local.close() };
}

Deno.test("storing an image walks no table", async () => {
  using db = await planner();
  const record = {
    ...describeInstance(image(), { transferSyntax: "1.2" }),
    blob: "b",
    start: 0,
    length: 0,
    crc32: 0,
  };
  const plans = statementsFor(record).map(db.plan).join("\n");
  assert.doesNotMatch(plans, /SCAN (?!CONSTANT)/);
  assert.match(plans, /SEARCH r .*\(uid=\? AND study_id=\?\)/);
  assert.equal(plans.match(/patient_id=\? AND patient>\? AND patient<\?/g).length, 2);
});

Deno.test("searches by the indexed keys use their index", async () => {
  using db = await planner();
  for (
    const [level, keys, index] of [
      ["STUDY", { PatientID: "7" }, /studies_patient/],
      ["PATIENT", { PatientName: "doe*" }, /studies_name/],
      ["STUDY", { AccessionNumber: "A*" }, /studies_accession/],
      ["STUDY", { StudyDate: "20240101-" }, /studies_moment/],
      ["SERIES", { StudyInstanceUID: "1.2" }, /uid=\?/],
      ["IMAGE", { SeriesInstanceUID: "1.2" }, /instances_series/],
      ["IMAGE", { SOPInstanceUID: "1.2" }, /uid=\?/],
    ]
  ) {
    let plan;
    await candidates({ query: (statement) => (plan = db.plan(statement), []) }, {
      level,
      identifier: new DataSet(keys),
    }).next();
    assert.match(plan, index);
    assert.doesNotMatch(plan, /SCAN/);
  }
});
