import assert from "node:assert/strict";
// deno-lint-ignore no-import-prefix
import parse from "npm:parse-prometheus-text-format@1.1.1";
import { gantry, IN_FOLDER } from "../testdata/gantry.ts";
import { instance } from "../testdata/images.ts";
import { family } from "./prometheus.ts";

Deno.test("/metrics counts what happened, in Prometheus's format, and names no patient", async () => {
  await using pacs = await gantry(IN_FOLDER);
  const get = (path) => fetch(`http://127.0.0.1:${pacs.server.http.port}${path}`);
  await pacs.client.store([await instance(), await instance()]);
  await assert.rejects(pacs.client.move({ PatientID: "P1" }, { destination: "NOWHERE" }));
  await (await get("/api/Test^One")).body.cancel();
  const response = await get("/metrics");
  const text = await response.text();
  assert.match(response.headers.get("content-type"), /^text\/plain; version=0.0.4/);
  const families = new Map(parse(text).map((one) => [one.name, one]));
  assert.equal(families.size, text.match(/^# TYPE/gm).length);
  assert.deepEqual([families.get("gantry_instances").type, families.get("gantry_instances").metrics], [
    "GAUGE",
    [{ value: "2" }],
  ]);
  assert(Number(families.get("gantry_disk_free_bytes").metrics[0].value) > 0);
  for (
    const line of [
      'gantry_dicom_request_duration_seconds_bucket{service="C-STORE",outcome="success",le="+Inf"} 2',
      'gantry_dicom_request_duration_seconds_count{service="C-MOVE",outcome="failure"} 1',
      'gantry_http_request_duration_seconds_count{area="api",code="404"} 1',
      "gantry_audit_unwritten 0",
    ]
  ) assert(text.includes(`\n${line}\n`), line);
  assert.doesNotMatch(text, /Test|P1|NOWHERE/);
});

Deno.test("a label's value stays text", () => {
  const lane = 'a"} 1\n\\b';
  assert.deepEqual(parse(family("jobs", "Jobs.", [[{ lane }, 3]]))[0].metrics, [{
    labels: { lane },
    value: "3",
  }]);
});
