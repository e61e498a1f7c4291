import assert from "node:assert/strict";
import { sql } from "@gantry/db";
import { DataSet } from "../data/mod.ts";
import { onDatabases } from "../testdata/backends.ts";
import { fillIndex, keysOfStudy, LARGE_STUDY } from "../testdata/fill_index.ts";
import { counts, image } from "../testdata/images.ts";
import { candidates } from "./candidates.ts";
import { readConflicts } from "./conflicts.ts";
import { statementsFor } from "./index_writer.ts";
import { describeInstance } from "./record.ts";
import { selectInstances } from "./select_instances.ts";
import { readStatistics } from "./totals.ts";

// The work for an image or a search must not grow with the archive. A plan shows that without a clock.

const WALK = /SCAN (?!CONSTANT|totals|conflicts)|Seq Scan on (?!totals|conflicts)/;

onDatabases("in a large index", async (place, t) => {
  const archive = await place.open(), { db } = archive;
  const postgres = db.dialect === "postgres";
  await fillIndex(db, { studies: 5000, instances: 12_000, large: 1200 });
  const plan = async (statement) =>
    (await db.query(sql`${postgres ? sql`explain` : sql`explain query plan`} ${statement}`))
      .map((row) => row.detail ?? row["QUERY PLAN"]).join("\n");
  /** The plans of all that `ask` asks of the database. */
  async function plansOf(ask) {
    const plans = [];
    await ask({ query: async (statement) => (plans.push(await plan(statement)), await db.query(statement)) });
    return plans;
  }
  const search = (level, keys) =>
    plansOf((db) =>
      Array.fromAsync(candidates({ db, reader: db }, { level, identifier: new DataSet(keys) }))
    );

  await t.step("storing an image walks no table", async () => {
    const record = {
      ...describeInstance(image(), { transferSyntax: "1.2" }),
      blob: "b",
      start: 0,
      length: 0,
      crc32: 0,
    };
    const plans = (await Promise.all(statementsFor(record).map(plan))).join("\n");
    assert.doesNotMatch(plans, WALK);
    if (postgres) {
      return assert.equal(plans.match(/Index Cond: \(\(patient_id = .*patient > .*patient < /g).length, 2);
    }
    assert.match(plans, /SEARCH r .*\(uid=\? AND study_id=\?\)/);
    assert.equal(plans.match(/patient_id=\? AND patient>\? AND patient<\?/g).length, 2);
  });

  await t.step("searches by the indexed keys use their index, and find their studies", async () => {
    const { PatientID, PatientName, AccessionNumber, StudyDate } = keysOfStudy(3000);
    for (
      const [level, keys, index, count] of [
        ["STUDY", { PatientID }, /studies_patient/, 3],
        ["STUDY", { PatientName }, /studies_name/, 30],
        ["PATIENT", { PatientName }, /studies_name/, 10],
        ["STUDY", { AccessionNumber }, /studies_accession/, 1],
        ["STUDY", { AccessionNumber: "A300*" }, /studies_accession/, 11],
        ["STUDY", { StudyDate }, /studies_moment/, 25],
        ["SERIES", { StudyInstanceUID: LARGE_STUDY.StudyInstanceUID }, /uid=\?|studies_uid/, 1],
        ["IMAGE", { SeriesInstanceUID: "1.2" }, /instances_series/, 0],
        ["IMAGE", { SOPInstanceUID: "1.2" }, /uid=\?|instances_uid/, 0],
      ]
    ) {
      const [plan] = await search(level, keys);
      assert.match(plan, index);
      assert.doesNotMatch(plan, WALK);
      assert.equal(await archive.count(keys, { level }), count);
    }
  });

  await t.step("a search for everything reads each page in the order of an index", async () => {
    for (const level of ["STUDY", "IMAGE"]) {
      const [first, second] = await plansOf(async (db) => {
        const pages = candidates({ db, reader: db }, { level, identifier: new DataSet() });
        await pages.next(), await pages.next();
      });
      for (const plan of [first, second]) assert.doesNotMatch(plan, /TEMP B-TREE|Sort|Seq Scan/);
    }
  });

  await t.step("many matches of a key are sorted twice, not once for each page", async () => {
    const plans = await search("STUDY", { PatientName: "name*" });
    assert.equal(plans.filter((plan) => /studies_name|\bname >=/.test(plan)).length, 2);
    const [, , page] = await search("IMAGE", { StudyInstanceUID: LARGE_STUDY.StudyInstanceUID });
    assert.doesNotMatch(page, /SCAN|Hash Join|Merge Join/);
    const all = await Array.fromAsync(archive.find({ PatientName: "name*", AccessionNumber: null }));
    assert.deepEqual(all.map((study) => study.get("AccessionNumber")), all.map((_, i) => `A${5000 - i}`));
    assert.equal(all.length, 5000);
  });

  await t.step("the conflicts under a UID are found by an index", async () => {
    const [plan] = await plansOf((db) => readConflicts(db, { sopInstanceUids: ["1.2"] }));
    assert.match(plan, /conflicts_uid/);
  });

  await t.step("the statistics and a retrieval walk no table", async () => {
    const query = { level: "STUDY", identifier: new DataSet({ StudyInstanceUID: "1.2" }) };
    const plans = await plansOf((db) =>
      Promise.all([readStatistics(db), selectInstances({ db, reader: db }, query)])
    );
    assert.doesNotMatch(plans.join("\n"), WALK);
    assert.deepEqual(await counts(archive), { studies: 5000, series: 9999, instances: 12_000, conflicts: 0 });
  });
});
