import assert from "node:assert/strict";
import { freePort } from "#testing";
import { DicomClient, serveDicom } from "../../dimse/mod.ts";
import { instance } from "../../testdata/images.ts";
import { refused, until, web } from "../testdata/web.ts";
import { OPENAPI } from "./openapi.ts";
import { API_ROUTES } from "./routes.ts";

function assertFits(value, schema) {
  if (schema.$ref) return assertFits(value, OPENAPI.components.schemas[schema.$ref.split("/").pop()]);
  if (schema.type === "array") return value.forEach((one) => assertFits(one, schema.items));
  assert.equal(typeof value, schema.type.replace("integer", "number"));
  for (const key of schema.required ?? []) assert(key in value, key);
  for (const key in schema.properties ? value : {}) assertFits(value[key], schema.properties[key]);
}

/** Calls the API, and checks the answer against the description. */
async function api(site, line, body) {
  const [method, path] = line.split(" ");
  const init = { body: JSON.stringify(body), headers: { "content-type": "application/json" } };
  const response = await site.call(method, `/api${path}`, init);
  const json = await response.json();
  assert.equal(response.status, 200, json.error);
  const [, item] = Object.entries(OPENAPI.paths)
    .find(([template]) => new RegExp(`^${template.replace(/\{\w+\}/g, "[^/]+")}(\\?|$)`).test(path));
  assertFits(json, item[method.toLowerCase()].responses[200].content["application/json"].schema);
  return json;
}

Deno.test("the description has every route, and no other", async () => {
  await using site = await web();
  const { paths } = await api(site, "GET /openapi.json");
  const described = Object.entries(paths).flatMap(([path, item]) =>
    Object.keys(item).map((method) => `${method.toUpperCase()} /api${path}`)
  );
  assert.deepEqual(described.sort(), Object.keys(API_ROUTES).sort());
});

Deno.test("the sample is stored, counted and deleted, which frees the disk", async () => {
  await using site = await web();
  const { studyInstanceUid } = await api(site, "POST /sample");
  await site.put({ StudyInstanceUID: studyInstanceUid, SeriesInstanceUID: "5", PatientID: "SAMPLE" });
  const { instances, cursor, dicom } = await api(site, "GET /statistics");
  assert.deepEqual([instances, cursor, dicom], [41, 41, {
    aeTitle: "GANTRY",
    hostname: "127.0.0.1",
    port: site.port,
  }]);
  assert.deepEqual(await api(site, `DELETE /studies/${studyInstanceUid}/series/5`), { instances: 1 });
  assert.deepEqual(await api(site, `DELETE /studies/${studyInstanceUid}`), { instances: 40 });
  assert.deepEqual(await site.files.list(), []);
  await refused(site.call("DELETE", `/api/studies/${studyInstanceUid}`), 404, /no study/);
});

Deno.test("a deletion never takes a second patient's study unawares", async () => {
  await using site = await web();
  for (const [PatientID, IssuerOfPatientID] of [["A"], [""], ["A?"], ["B", "X"], ["B", "Y"]]) {
    await site.put({ PatientID, IssuerOfPatientID });
  }
  const remove = (query) => site.call("DELETE", `/api/studies/1.2.3${query}`);
  await refused(remove(""), 409, /5 patients; choose one with PatientID/);
  await refused(remove("/series/1.2.3.1"), 409, /5 patients/);
  await refused(remove("?PatientID=*"), 404, /no study/);
  await refused(remove("?PatientID=A%5CC"), 404, /no study/);
  await refused(remove("?PatientID=A%3F"), 409, /holds \* or \?/);
  await refused(remove("?PatientID=B"), 409, /IssuerOfPatientID/);
  await refused(remove("%5C9"), 400, /one UID/);
  assert.equal((await site.json("/dicom-web/studies/1.2.3/metadata?PatientID=")).length, 1);
  for (const query of ["", "B&IssuerOfPatientID=Y", "B", "A", "A%3F"]) {
    assert.deepEqual(await api(site, `DELETE /studies/1.2.3?PatientID=${query}`), { instances: 1 }, query);
  }
});

Deno.test("deleting a series whose UID is two dots does not take its study", async () => {
  await using site = await web();
  await site.put();
  await site.put({ SeriesInstanceUID: ".." });
  for (const uid of ["..", "%2E%2E"]) {
    await refused(site.call("DELETE", `/api/studies/1.2.3/series/${uid}`), 400, /end it with a UID/);
  }
  assert.deepEqual(await api(site, "DELETE /studies/1.2.3"), { instances: 2 });
});

Deno.test("peers are listed, echoed and sent to, and their failures explained", async () => {
  const received = [];
  await using viewer = await serveDicom({
    port: 0,
    store({ sopInstanceUid }, caller) {
      received.push(`${caller.aeTitle} ${sopInstanceUid}`);
      if (sopInstanceUid === "2") return { status: 0xa700, comment: "No room" };
    },
  });
  const peers = [{ aeTitle: "A/B C", ...viewer.address }, {
    aeTitle: "OFF",
    hostname: "127.0.0.1",
    port: freePort(),
  }];
  await using site = await web({ peers, aet: "MAIN" });
  await site.put({ SOPInstanceUID: "1" });
  await site.put({ SOPInstanceUID: "2", SeriesInstanceUID: "5" });
  assert.deepEqual(await api(site, "GET /peers"), peers);
  await api(site, "POST /peers/A%2FB%20C/echo");
  const order = { studyInstanceUid: "1.2.3", patientId: "P1" };
  const { failures: [failure], ...counts } = await api(site, "POST /peers/A%2FB%20C/send", order);
  assert.deepEqual([counts, failure.sopInstanceUid], [{ completed: 1, warning: 0, failed: 1 }, "2"]);
  assert.match(failure.reason, /No room/);
  await api(site, "POST /peers/A%2FB%20C/send", { ...order, seriesInstanceUid: "1.2.3.1" });
  assert.deepEqual(received, ["MAIN 1", "MAIN 2", "MAIN 1"]);

  const send = (body, type = "application/json") =>
    site.call("POST", "/api/peers/OFF/send", { body, headers: { "content-type": type } });
  await refused(site.call("POST", "/api/peers/OFF/echo"), 502, /connection refused/);
  await refused(site.call("POST", "/api/peers/WHO/echo"), 404, /--peer/);
  await refused(send(JSON.stringify(order)), 502, /connection refused/);
  await refused(send('{"studyInstanceUid":"9"}'), 404, /no study/);
  await refused(send('{"studyInstanceUid":"1.2.3","seriesUid":"5"}'), 400, /"seriesUid" is none of/);
  await refused(send('{"studyInstanceUid":"1.2.3","seriesInstanceUid":""}'), 400, /one UID/);
  for (const body of ["{", "null", "[]"]) await refused(send(body), 400, /Cannot read the request/);
  await refused(send(" ".repeat(20_000)), 413, /limit of 16384/);
  await refused(send("{}", "text/plain"), 415, /application\/json/);
});

Deno.test("associations and conflicts are listed, and a conflict is discarded", async () => {
  await using site = await web();
  {
    await using client = new DicomClient({ aeTitle: "X", ...site.server.dicom }, { callingAeTitle: "CT1" });
    await client.store([
      await instance({ SOPInstanceUID: "1" }),
      await instance({ SOPInstanceUID: "1", Rows: 1 }),
    ]);
    await assert.rejects(client.move({ StudyInstanceUID: "1.2.3" }, { destination: "WHO" }));
  }
  await until(async () =>
    (await api(site, "GET /associations")).some(({ problem }) => /No such peer/.test(problem))
  );
  const [conflict] = await api(site, "GET /conflicts");
  assert.deepEqual([conflict.sopInstanceUid, conflict.sourceAeTitle], ["1", "CT1"]);
  await site.put({ SOPInstanceUID: "1", Rows: 7 });
  const both = await api(site, "GET /conflicts");
  assert.deepEqual(
    [await api(site, "GET /conflicts?limit=1"), await api(site, "GET /conflicts?offset=1")],
    both.map((one) => [one]),
  );
  await refused(site.get("/api/conflicts?limit=10001"), 400, /limit/);
  assert.deepEqual(await api(site, `DELETE /${conflict.file}`), conflict);
  assert.deepEqual(await api(site, "GET /conflicts"), both.filter(({ file }) => file !== conflict.file));
  for (const path of [conflict.file, "conflicts/..%2Findex.db", "conflicts/%00"]) {
    await refused(site.call("DELETE", `/api/${path}`), 404, /no conflict/);
  }
});

Deno.test("changes are paged by cursor, and streamed from a cursor or from now", async () => {
  await using site = await web();
  for (const SOPInstanceUID of ["1", "2", "3"]) await site.put({ SOPInstanceUID });
  const page = await api(site, "GET /changes?after=1&limit=1");
  assert.deepEqual([page.cursor, page.changes.map((one) => one.sopInstanceUid)], [2, ["2"]]);
  assert.deepEqual(await api(site, "GET /changes?after=3"), { changes: [], cursor: 3 });
  await refused(site.get("/api/changes?limit=10001"), 400, /from 1 to 10000/);
  await refused(site.get("/api/changes/stream?after=x"), 400, /after "x"/);

  const streams = await Promise.all([
    site.get("/api/changes/stream"),
    site.get("/api/changes/stream?after=1"),
    site.get("/api/changes/stream?after=0", "*/*", { "last-event-id": "2" }),
    site.get("/api/changes/stream?after=99"),
  ]);
  await api(site, "DELETE /studies/1.2.3");
  const cursors = await Promise.all(streams.map(async ({ body }) => {
    let text = "";
    for await (const piece of body.pipeThrough(new TextDecoderStream())) {
      if (/deleted.*\n\n/.test(text += piece)) break;
    }
    return [...text.matchAll(/^id: (\d+)\ndata: \{"cursor":\1,.*\}\n\n/gm)].map(([, id]) => id).join();
  }));
  assert.deepEqual(cursors, ["4", "2,3,4", "3,4", "4"]);
});
