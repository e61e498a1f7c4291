import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { needs } from "#testing";
import { assertHolds, contract, get, names, PART, put } from "../../testdata/blobs.ts";
import { type Fault, refusal, startFaultyProxy } from "../../testdata/faulty_proxy.ts";
import { MINIO, S3_CREDENTIALS, SEAWEEDFS, startS3 } from "../../testdata/s3.ts";
import { openBlobStore } from "../open_blob_store.ts";
import { S3Client } from "./client.ts";
import { parseS3Location, type S3Location } from "./location.ts";
import { incompleteUploads, Multipart } from "./multipart.ts";
import { S3Store, type S3Tuning } from "./s3_store.ts";

const SMALL = { partSize: PART, copySize: PART, pageSize: 3, backOff: 1, attempts: 4 };

async function useServer(t: Deno.TestContext, program: string) {
  await using s3 = await startS3(program);
  await using proxy = await startFaultyProxy(s3.port);
  const located = (changes: Partial<S3Location> = {}) => ({
    ...parseS3Location(s3.storage()),
    endpoint: new URL(`http://127.0.0.1:${proxy.port}`),
    ...changes,
  });
  const open = (tuning: S3Tuning = {}, location = located()) =>
    new S3Store(location, { ...SMALL, ...tuning });
  const step = (name: string, run: () => Promise<void>) =>
    t.step(name, async () => {
      proxy.reset();
      await run();
      assert.equal(proxy.reset(), 0, "every fault met a request");
    });
  // By whole keys, since MinIO takes no shorter prefix.
  async function unfinished(location: S3Location, keys: string[]) {
    const lists = keys.map((start) => Array.fromAsync(incompleteUploads(new S3Client(location), { start })));
    return (await Promise.all(lists)).flat().map(({ key }) => key);
  }
  const loseAnswer: Fault = (_, pass) => pass().then(() => "drop" as const);
  const failAfterAll: Fault = (_, pass) => pass().then(() => refusal(500, "InternalError"));
  const large = randomBytes(PART + 7500), bytes = large.subarray(0, 7500);

  await t.step(
    "keeps the contract of a blob store",
    (t) => contract(t, open({}, located({ prefix: "a b/é/" }))),
  );

  await step("a small blob takes one request, and a large one is copied in parts", async () => {
    const store = open();
    await put(store, "a/000-1.dcm", bytes.subarray(0, 1000));
    assert.deepEqual(proxy.seen.map(({ method }) => method), ["PUT"]);
    await put(store, "a/001-1.dcm", large);
    assert.deepEqual(
      proxy.seen.flatMap(({ headers }) => headers["x-amz-copy-source-range"] ?? []).sort(),
      [`bytes=0-${PART - 1}`, `bytes=${PART}-${large.length - 1}`],
    );
  });

  await step("wrong credentials are refused at once, and appear in no message", async () => {
    const credentials = { ...S3_CREDENTIALS, secretAccessKey: "hush-key" };
    await assert.rejects(open({}, located({ credentials })).check(), {
      code: "STORAGE_FAILED",
      message: /SignatureDoesNotMatch/,
    });
    assert.equal(proxy.seen.length, 1);
    proxy.reset();
    const store = open({}, located({ credentials: { ...credentials, sessionToken: "hush-token" } }));
    await assert.rejects(store.check(), { code: "STORAGE_FAILED" });
    assert.deepEqual(proxy.seen.map(({ headers }) => headers["x-amz-security-token"]), ["hush-token"]);
    const quoting = Buffer.from("<Error><Code>InvalidToken</Code><Message>Not hush-token</Message></Error>");
    proxy.spoil(/GET/, () => ({ status: 400, headers: {}, body: quoting }));
    await assert.rejects(store.check(), (error) => !Deno.inspect(error).includes("hush"));
  });

  await step("a missing bucket, or a 404 from another kind of server, is not a missing file", async () => {
    const store = open({}, located({ bucket: "absent" }));
    for (
      const action of [
        () => get(store, "a"),
        () => store.size("a"),
        () => store.move("a", "b"),
        () => store.remove("a"),
        () => store.list("a"),
      ]
    ) {
      await assert.rejects(action, { code: "STORAGE_FAILED", message: /NoSuchBucket/ });
    }
    await assert.rejects(openBlobStore(s3.url.replace("gantry", "absent")), /use the bucket absent/);
    proxy.spoil(/GET/, () => ({ status: 404, headers: {}, body: Buffer.from("<h1>Not found</h1>") }));
    await assert.rejects(get(open(), "a"), { code: "STORAGE_FAILED" });
  });

  await step("every request of an upload is repeated after each passing failure", async () => {
    const faults: Fault[] = [
      () => refusal(500, "InternalError"),
      () => refusal(503, "SlowDown"),
      () => refusal(400, "RequestTimeout"),
      loseAnswer,
    ];
    const location = located(), store = open({ attempts: 6 }, location);
    for (
      const pattern of [
        /PUT .*dcm $/,
        /POST .*part\?uploads/,
        /PUT .*part\?partNumber=2/,
        /HEAD/,
        /Number=2.*copy/,
        /DELETE .*part $/,
      ]
    ) {
      proxy.spoil(pattern, ...faults);
    }
    await put(store, "a/000-1.dcm", bytes.subarray(0, 10));
    await put(store, "a/001-1.dcm", large);
    await assertHolds(store, "a/001-1.dcm", large);
    assert.deepEqual(await names(store, "a"), ["000-1.dcm", "001-1.dcm"]);
    assert.deepEqual(await unfinished(location, ["a/001.part", "a/001-1.dcm"]), []);
  });

  await step("bytes that change on the way are refused by the server and sent again", async () => {
    const flip: Fault = (request, pass) => (request.body[0] ^= 1, pass());
    const store = open();
    proxy.spoil(/PUT .*dcm $/, flip);
    proxy.spoil(/partNumber=2/, flip);
    for (const length of [10, large.length]) {
      await put(store, "a/0.dcm", large.subarray(0, length));
      await assertHolds(store, "a/0.dcm", large.subarray(0, length));
    }
  });

  await step("a 200 that holds an error, or nothing, is no success", async () => {
    const hollow: Fault[] = [
      () => refusal(200, "InternalError"),
      () => ({ status: 200, headers: {}, body: Buffer.from("  ") }),
    ];
    const location = located();
    const inParts = open({}, location), atOnce = open({ copySize: 2 * PART }, location);
    for (const pattern of [/POST .*uploadId/, /dcm copy/, /partNumber=1.*copy/, /list-type/]) {
      proxy.spoil(pattern, ...hollow);
    }
    for (const [store, content] of [[atOnce, large.subarray(1)], [inParts, large]] as const) {
      await put(store, "a/0.dcm", content);
      await assertHolds(store, "a/0.dcm", content);
    }
    proxy.spoil(/copy/, () => refusal(200, "AccessDenied"));
    await assert.rejects(put(atOnce, "a/1.dcm", large), /AccessDenied/);
    assert.deepEqual(await names(atOnce, "a"), ["0.dcm"]);
  });

  await step("a repeated Complete counts only if the object is this upload's", async () => {
    const store = open();
    proxy.spoil(/POST .*uploadId/, loseAnswer);
    await put(store, "a/0.dcm", large);
    await assertHolds(store, "a/0.dcm", large);
    await put(store, "a/1.dcm", randomBytes(large.length));
    proxy.spoil(/POST .*uploadId/, () => refusal(404, "NoSuchUpload"));
    await assert.rejects(store.move("a/0.dcm", "a/1.dcm"), {
      code: "STORAGE_FAILED",
      message: /NoSuchUpload/,
    });
    await assertHolds(store, "a/0.dcm", large);
  });

  await step("an upload that fails for good leaves no temporary object and no parts", async () => {
    const location = located(), store = open({ attempts: 2 }, location);
    for (const pattern of [/partNumber=2/, /Number=2.*copy/]) {
      proxy.spoil(pattern, failAfterAll, failAfterAll);
      await assert.rejects(put(store, "a/000-1.dcm", large), { code: "STORAGE_FAILED" });
      assert.deepEqual(await names(store, "a"), []);
      assert.deepEqual(await unfinished(location, ["a/000.part", "a/000-1.dcm"]), []);
    }
  });

  await step("the uploads that a crash leaves are found and removed as a temporary file", async () => {
    const location = located(), store = open({}, location);
    const keys = ["a/b/000.part", "a/b/000-1.dcm", "a/b/001.part"];
    for (const key of keys) await Multipart.begin(new S3Client(location), key);
    assert.deepEqual(await unfinished(location, keys), keys);
    const byPrefix = program !== MINIO;
    assert.deepEqual(
      [await names(store, "a"), await names(store, "a/b")],
      byPrefix ? [["b"], ["000.part", "001.part"]] : [[], []],
    );
    await store.remove("a/b/000.part");
    assert.deepEqual(await unfinished(location, keys), keys.slice(byPrefix ? 2 : 1));
    proxy.spoil(/uploads/, () => refusal(501, "NotImplemented"));
    assert.deepEqual(await names(store, "a/b"), []);
  });

  await step("a read goes on where it was cut, as often as it gains ground", async () => {
    const store = open({ attempts: 3 });
    await put(store, "a/0.dcm", bytes);
    const cut: Fault = async (_, pass) => {
      const { headers: { "content-length": __, ...headers }, ...reply } = await pass();
      return { ...reply, headers, body: reply.body.subarray(0, 1000) };
    };
    proxy.reset();
    proxy.spoil(/GET/, cut, cut, cut, cut, async (_, pass) => ({ ...await pass(), cutAt: 500 }));
    assert.deepEqual(await get(store, "a/0.dcm", { offset: 100, length: 7000 }), bytes.subarray(100, 7100));
    assert.equal(proxy.seen[4].headers.range, "bytes=4100-7099");

    proxy.spoil(/GET/, () => ({ status: 200, headers: {}, body: bytes }));
    assert.deepEqual(await get(store, "a/0.dcm", { offset: 100, length: 50 }), bytes.subarray(100, 150));

    proxy.spoil(
      /GET .*dcm/,
      cut,
      async (_, pass) => (await put(store, "a/0.dcm", randomBytes(7500)), pass()),
    );
    await assert.rejects(get(store, "a/0.dcm", { offset: 1 }), {
      code: "STORAGE_FAILED",
      message: /replaced/,
    });
  });

  await step("a silent server times out, before its answer and within it", async () => {
    const location = located();
    await put(open({}, location), "a/0.dcm", bytes);
    proxy.spoil(/GET/, () => "stall", async (_, pass) => ({ ...await pass(), cutAt: 500, stall: true }));
    assert.deepEqual(await get(open({ timeout: 150, attempts: 50 }, location), "a/0.dcm"), bytes);
    proxy.spoil(/GET/, () => "stall");
    await assert.rejects(get(open({ timeout: 150, attempts: 1 }, location), "a/0.dcm"), /silent for 150 ms/);
    proxy.reset();
  });

  await step("a batch is deleted again for a key that failed inside its 200", async () => {
    const store = open();
    await put(store, "a/0.dcm", bytes);
    const partly = (code: string): Fault => () => ({
      status: 200,
      headers: {},
      body: Buffer.from(`<DeleteResult><Error><Key>a/0.dcm</Key><Code>${code}</Code></Error></DeleteResult>`),
    });
    proxy.spoil(/delete/, partly("AccessDenied"), partly("InternalError"));
    await assert.rejects(store.purge(["a/0.dcm"]), /AccessDenied for a\/0.dcm/);
    await store.purge(["a/0.dcm"]);
    assert.deepEqual(await names(store, "a"), []);
  });

  await step("the server's time and the bucket's region are taken from a refusal", async () => {
    const later = new Date(Date.now() + 3_600_000);
    proxy.spoil(/GET/, () => refusal(403, "RequestTimeTooSkewed", { date: later.toUTCString() }));
    await open().check();
    const hours = proxy.seen.map(({ headers }) =>
      Date.parse(headers["x-amz-date"].replace(/(....)(..)(..T..)(..)/, "$1-$2-$3:$4:")) - Date.now()
    ).map((offset) => Math.abs(Math.round(offset / 3_600_000)));
    // The real server then puts the clock right again.
    assert.deepEqual(hours, [0, 1, 0]);

    proxy.reset();
    proxy.spoil(/GET/, () => refusal(301, "PermanentRedirect", { "x-amz-bucket-region": "eu-west-2" }));
    const store = open();
    await store.check();
    await store.check();
    assert.deepEqual(proxy.seen.map(({ headers }) => headers.authorization.split("/")[2]), [
      "us-east-1",
      "eu-west-2",
      "eu-west-2",
    ]);
  });

  await t.step(
    "200 uploads at once hold a bounded amount of memory, and none waits for another's sender",
    async () => {
      const store = await openBlobStore(s3.storage());
      await using stack = new AsyncDisposableStack();
      const writers = [];
      for (let i = 0; i < 200; i++) writers.push(stack.use(await store.create(`a/${i}.part`)));
      const chunk = randomBytes(1 << 16);
      const before = Deno.memoryUsage().external;
      for (let i = 0; i < 16; i++) for (const writer of writers) await writer.write(chunk);
      assert(Deno.memoryUsage().external - before < 48 << 20);
      const twoParts = randomBytes(9 << 20);
      await put(store, "a/large.dcm", twoParts);
      await assertHolds(store, "a/large.dcm", twoParts);
      await writers[0].commit("a/0.dcm");
      assert((await get(store, "a/0.dcm")).equals(Buffer.concat(Array(16).fill(chunk))));
    },
  );
}

for (const program of [MINIO, SEAWEEDFS]) {
  needs(program)(`S3 [${program}]`, (t) => useServer(t, program));
}
