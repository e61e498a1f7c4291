import assert from "node:assert/strict";
import { ArchiveError } from "../../archive/mod.ts";
import { TransferSyntax, writeDicom } from "../../data/mod.ts";
import { memoryLog } from "../../testdata/gantry.ts";
import { counts, filesIn, image } from "../../testdata/images.ts";
import { createHandler } from "../mod.ts";
import {
  at,
  counting,
  DICOM_PARTS,
  multipart,
  rawConnection,
  refused,
  until,
  value,
  web,
} from "../testdata/web.ts";

const TYPE = `${DICOM_PARTS}; boundary="B"`;
const file = (SOPInstanceUID, values, options) => writeDicom(image({ SOPInstanceUID, ...values }), options);
const post = (site, body, { type = TYPE, path = "", ...headers } = {}) =>
  site.call("POST", `/dicom-web/studies${path}`, { body, headers: { "content-type": type, ...headers } });

async function report(responding) {
  const response = await responding;
  const json = await response.json();
  const listed = (tag, reason) =>
    (json[tag]?.Value ?? []).map((one) =>
      `${value(one, "00081155") ?? ""}:${value(one, reason)?.toString(16) ?? ""}`
    );
  return [response.status, listed("00081199", "00081196"), [
    ...listed("00081198", "00081197"),
    ...listed("0008119A", "00081197"),
  ]];
}

Deno.test("STOW-RS takes quoted and bare parameters, a bare file, and a body without a length", async () => {
  await using site = await web();
  const response = await post(site, multipart([file("1")]));
  const json = await response.json();
  assert.equal(response.status, 200);
  assert.equal(value(json, "00081190"), `${site.base}/dicom-web/studies/1.2.3`);
  assert.equal(value(value(json, "00081199"), "00081190"), site.base + at("1"));
  const bare = "multipart/related;type=application/dicom;boundary=B";
  assert.deepEqual(await report(post(site, multipart([file("2"), file("1")]).slice(2), { type: bare })), [
    200,
    ["2:", "1:"],
    [],
  ]);
  assert.deepEqual(await report(post(site, file("3"), { type: "application/dicom" })), [200, ["3:"], []]);
  const chunked = ReadableStream.from(
    [...multipart([file("4"), file("5")])].map((byte) => Uint8Array.of(byte)),
  );
  assert.deepEqual(await report(post(site, chunked)), [200, ["4:", "5:"], []]);
  const xml = await post(site, multipart([file("5")]), { accept: "application/dicom+xml" });
  assert.match(await xml.text(), /keyword="ReferencedSOPInstanceUID" vr="UI"><Value number="1">5</);
  assert.equal((await counts(site.archive)).instances, 5);
});

Deno.test("each part has its own result: 202 if some were stored, 409 if none", async () => {
  await using site = await web();
  const bad = [
    counting(300_000).fill(65),
    file("7").slice(0, -3),
    file("8", { SOPClassUID: "1.2.840.10008.1.3.10" }),
    new Uint8Array(0),
  ];
  const reasons = ["7:c000", "8:122", ":c000", ":c000"];
  assert.deepEqual(await report(post(site, multipart(bad))), [409, [], reasons]);
  assert.deepEqual(await report(post(site, multipart([...bad, file("1")]))), [202, ["1:"], reasons]);
  assert.deepEqual(await report(post(site, multipart([file("1", { PatientName: "Other" })]))), [202, [
    "1:b000",
  ], []]);
  assert.deepEqual(await report(post(site, multipart([file("9")], { type: "text/plain" }))), [409, [], [
    ":c000",
  ]]);

  const large = new Uint8Array(30 << 20).fill(65);
  assert.deepEqual(await report(post(site, large, { type: "application/dicom" })), [409, [], [":c000"]]);

  const deflated = { transferSyntax: TransferSyntax.DeflatedExplicitVRLittleEndian };
  const mixed = multipart([file("2", { StudyInstanceUID: "9" }), file("3", {}, deflated)]);
  assert.deepEqual(await report(post(site, mixed, { path: "/1.2.3" })), [202, ["3:"], ["2:c409"]]);
  assert.deepEqual(await counts(site.archive), { studies: 1, series: 1, instances: 2, conflicts: 1 });
});

Deno.test("a broken request stores no unfinished part, and says what it did store", async () => {
  // In a folder, where a file can be seen while it arrives.
  await using site = await web({ storage: undefined });
  await refused(post(site, multipart([])), 400, /no parts/);
  await refused(post(site, ""), 400, /lacks the boundary/);
  await refused(post(site, counting(100_000)), 400, /lack.* the boundary/);
  await refused(post(site, multipart([file("1")], { closed: false })), 400, /closing boundary/);
  await refused(post(site, `--B\r\nX: ${"x".repeat(20_000)}\r\n\r\n`), 400, /headers pass/);
  await refused(post(site, "x", { type: DICOM_PARTS }), 400, /needs a boundary/);
  await refused(post(site, "x", { "content-encoding": "gzip" }), 415, /compressed/);
  for (const type of ["text/plain", 'multipart/related; type="application/dicom+json"; boundary=B']) {
    await refused(post(site, "x", { type }), 415, /send application\/dicom/);
  }
  assert.deepEqual(await report(post(site, multipart([file("1"), file("2")], { closed: false }))), [202, [
    "1:",
  ], [":110"]]);

  const head = (length) =>
    `POST /dicom-web/studies HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/dicom\r\nContent-Length: ${length}\r\n\r\n`;
  using huge = await rawConnection(site.server.http.port, head(2 ** 40));
  const answer = new Uint8Array(12);
  await huge.read(answer);
  assert.equal(new TextDecoder().decode(answer), "HTTP/1.1 413");

  // All of a sound data set arrives, and is written before the request ends: but more was promised.
  const whole = file("3", { PixelData: counting(4000) });
  const files = () => filesIn(`${site.folder}/data/images`).length;
  const dropped = await rawConnection(site.server.http.port, head(whole.length + 100));
  await dropped.write(whole);
  await until(() => files() === 2);
  dropped.close();
  await until(() => files() === 1);
  assert.equal((await counts(site.archive)).instances, 1);
});

Deno.test("an upload that passes a limit is 413, though its first instances are stored", async () => {
  await using site = await web();
  const handler = createHandler(site.archive, { log: memoryLog().log });
  function upload(piece, count, headers) {
    function* pieces() {
      yield multipart([file("1"), new Uint8Array(200)], { closed: false });
      for (let i = 0; i < count; i++) yield piece;
      yield multipart([]);
    }
    return handler(
      new Request(`${site.base}/dicom-web/studies`, {
        method: "POST",
        headers: { "content-type": TYPE, ...headers },
        body: ReadableStream.from(pieces()),
      }),
    );
  }
  const chunked = { "transfer-encoding": "chunked" };
  const large = new Uint8Array(1 << 20).fill(65);
  await refused(upload(large, 512, chunked), 413, /512 MiB.*Content-Length.*Stored so far.*: 1\./);
  // Over a real connection, to see that Deno shows the handler the header.
  const stop = new AbortController();
  using _stop = { [Symbol.dispose]: () => stop.abort() };
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {} },
    createHandler(site.archive),
  );
  using connection = await rawConnection(
    server.addr.port,
    "POST /dicom-web/studies HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/dicom\r\nTransfer-Encoding: chunked\r\n\r\n",
  );
  const writer = connection.writable.getWriter();
  await writer.write(new TextEncoder().encode("1\r\nA\r\n".repeat(16_385) + "0\r\n\r\n"));
  const answer = new Uint8Array(12);
  await connection.read(answer);
  assert.equal(new TextDecoder().decode(answer), "HTTP/1.1 413");
  assert.deepEqual(await report(upload(large, 511, chunked)), [202, ["1:"], [":c000"]]);
  assert.deepEqual(await report(upload(large, 512)), [202, ["1:"], [":c000"]]);
});

Deno.test("a full disk is 503, so that the sender keeps its images", async () => {
  await using site = await web();
  const store = () => Promise.reject(new ArchiveError("DISK_FULL", "Cannot write /secret/path"));
  const logged = [];
  const handler = createHandler({ store }, {
    log: { error: (text) => logged.push(text), warn() {}, debug() {} },
  });
  const response = await handler(
    new Request(`${site.base}/dicom-web/studies`, {
      method: "POST",
      headers: { "content-type": TYPE },
      body: multipart([file("1")]),
    }),
  );
  assert.doesNotMatch(await response.clone().text(), /secret/);
  assert.deepEqual([await report(response), logged], [[503, [], ["1:a700"]], ["Cannot write /secret/path"]]);
});
