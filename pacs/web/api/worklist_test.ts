import assert from "node:assert/strict";
import { DataSet, writeDicom } from "../../data/mod.ts";
import { begun, order } from "../../workflow/testdata/orders.ts";
import { refused, web } from "../testdata/web.ts";

const json = (value) => ({ headers: { "content-type": "application/json" }, body: JSON.stringify(value) });
const file = (body) => ({ headers: { "content-type": "application/dicom" }, body });

Deno.test("entries are made, listed, replaced and removed, and show their performed steps", async () => {
  await using pacs = await web();
  const created = await pacs.call("POST", "/api/worklist", json(order({ PatientName: "Müller^J" })));
  const entry = await created.json(), address = `/api/worklist/${entry.id}`;
  assert.deepEqual([created.status, new URL(created.headers.get("location"), created.url).pathname], [
    201,
    address,
  ]);
  assert.deepEqual(await pacs.json(address), entry);

  const wl = writeDicom(
    new DataSet(order({ PatientID: "P2", Modality: "MR", ScheduledProcedureStepStartTime: "10" })),
  );
  for (const expected of ["created", "unchanged"]) {
    const [{ outcome }] = await (await pacs.call("POST", "/api/worklist/import", file(wl))).json();
    assert.equal(outcome, expected);
  }
  const uid = await pacs.client.createStep(begun([await pacs.server.worklist.get(entry.id)]));
  await pacs.client.updateStep(uid, { PerformedProcedureStepStatus: "COMPLETED" });
  // What was read before the device reported must not undo the report.
  entry.attributes.PatientSex = "M";
  const replaced = await (await pacs.call("PUT", address, json(entry))).json();
  assert.deepEqual([replaced.status, replaced.attributes], ["COMPLETED", entry.attributes]);
  assert.deepEqual(replaced.performedSteps.map((step) => step.sopInstanceUid), [uid]);

  for (
    const [query, expected] of [
      ["", ["P2", null]],
      ["closed=true&limit=1", ["P1", 1]],
      ["closed=true&limit=1&offset=1", ["P2", null]],
      ["closed=true&descending=true", ["P2", "P1", null]],
      ["ScheduledProcedureStepStartDate=2030-01-31", ["P2", null]],
      ["status=STARTED,COMPLETED", ["P1", null]],
      ["closed=true&PatientName=m%C3%BC*&Modality=CT&ScheduledProcedureStepStartDate=20300101-", [
        "P1",
        null,
      ]],
    ]
  ) {
    const { entries, next } = await pacs.json(`/api/worklist?${query}`);
    assert.deepEqual([...entries.map((one) => one.attributes.PatientID), next], expected, query);
  }
  assert.deepEqual((await pacs.json("/api/performed-steps?status=COMPLETED")).steps[0].entries, [entry.id]);
  assert.equal((await pacs.json(`/api/performed-steps/${uid}`)).attributes.PatientID, "P1");

  await refused(pacs.call("POST", "/api/worklist", json(entry)), 409, /the same StudyInstanceUID/);
  await refused(pacs.call("POST", "/api/worklist", json(order({ PatientSex: "?" }))), 400, /PatientSex/);
  for (const body of [null, [], 7]) {
    await refused(pacs.call("POST", "/api/worklist", json(body)), 400, /an object/);
  }
  await refused(pacs.call("POST", "/api/worklist/import", json({})), 415, /application\/dicom/);
  await refused(pacs.call("POST", "/api/worklist/import", file(new Uint8Array(300_000))), 413, /limit/);
  for (const query of ["modality=CT", "status=DONE", "closed=1", "limit=0", "PatientBirthDate=x", "Rows=x"]) {
    await refused(pacs.get(`/api/worklist?${query}`), 400, new RegExp(query.split("=")[0]));
  }
  await refused(pacs.get("/api/performed-steps?state=COMPLETED"), 400, /"state"/);

  for (const path of [address, `/api/performed-steps/${uid}`]) {
    assert.equal((await (await pacs.call("DELETE", path)).json()).status, "COMPLETED");
    await refused(pacs.get(path), 404, /There is no/);
  }
});
