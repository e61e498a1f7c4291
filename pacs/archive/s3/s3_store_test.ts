import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { tempDir } from "#testing";
import { type Fault, refusal, startFaultyProxy } from "../../testdata/faulty_proxy.ts";
import { startS3 } from "../../testdata/s3.ts";
import type { InventoriedStore } from "../inventory.ts";
import { openBlobStore } from "../open_blob_store.ts";
import { S3Client } from "./client.ts";
import { parseS3Location, type S3Location } from "./location.ts";
import { incompleteUploads, Multipart } from "./multipart.ts";
import { S3Store, type S3Tuning } from "./s3_store.ts";

const SMALL = { partSize: 1000, copySize: 3000, pageSize: 3, backOff: 1, attempts: 4 };

async function put(store: InventoriedStore, key: string, bytes: Uint8Array) {
  await using writer = await store.create(key.replace(/(-\w+)?\.dcm$/, ".part"));
  // One buffer for all chunks, as a socket's reader has.
  const buffer = new Uint8Array(Math.max(700, bytes.length >> 3));
  for (let at = 0; at < bytes.length; at += buffer.length) {
    const piece = bytes.subarray(at, at + buffer.length);
    buffer.set(piece);
    await writer.write(buffer.subarray(0, piece.length));
  }
  await writer.commit(key);
}

async function get(store: InventoriedStore, key: string, range?: { offset: number; length?: number }) {
  return Buffer.concat(await Array.fromAsync(store.read(key, range)));
}

const names = async (store: InventoriedStore, prefix: string) => (await store.list(prefix)).sort();

async function contract(t: Deno.TestContext, store: InventoriedStore) {
  await t.step("a blob of any length reads back, whole and in ranges", async () => {
    for (const length of [0, 1, 1000, 1001, 3000, 15_001]) {
      const bytes = randomBytes(length), key = `sizes/${length}.dcm`;
      await put(store, key, bytes);
      assert.deepEqual(await get(store, key), bytes);
      assert.equal(await store.size(key), length);
      assert.deepEqual(await get(store, key, { offset: length >> 1 }), bytes.subarray(length >> 1));
      assert.equal((await get(store, key, { offset: length })).length, 0);
      for (const [offset, count] of length > 1 ? [[0, 1], [7, 0], [990, 10]] : []) {
        assert.deepEqual(
          await get(store, key, { offset, length: count }),
          bytes.subarray(offset, offset + count),
        );
      }
    }
    assert.equal((await names(store, "sizes")).length, 6);
  });
  await t.step("a missing or short blob is damage", async () => {
    await assert.rejects(get(store, "none.dcm"), { code: "DAMAGED", message: /missing/ });
    await assert.rejects(store.move("none.dcm", "other.dcm"), { code: "DAMAGED" });
    assert.equal(await store.size("none.dcm"), undefined);
    for (const offset of [995, 1000, 2000]) {
      await assert.rejects(get(store, "sizes/1000.dcm", { offset, length: 10 }), {
        code: "DAMAGED",
        message: /shorter/,
      });
    }
  });
  await t.step("a writer that is not committed leaves nothing", async () => {
    for (const length of [10, 5000]) {
      await using writer = await store.create("dropped/0.part");
      await writer.write(randomBytes(length));
    }
    assert.deepEqual(await names(store, "dropped"), []);
  });
  await t.step("a move replaces what is there", async () => {
    const bytes = randomBytes(7000);
    await put(store, "from/0.dcm", bytes);
    await put(store, "to/a b=c+é.dcm", randomBytes(5));
    await store.move("from/0.dcm", "to/a b=c+é.dcm");
    await store.sync("to/a b=c+é.dcm");
    assert.deepEqual(await get(store, "to/a b=c+é.dcm"), bytes);
    assert.deepEqual([await names(store, "from"), await names(store, "to")], [[], ["a b=c+é.dcm"]]);
    await store.purge(["to/a b=c+é.dcm"]);
    assert.deepEqual(await names(store, "to"), []);
  });
  await t.step(
    "a listing has every name directly under its prefix, and removal takes missing keys",
    async () => {
      const files = Array.from({ length: 8 }, (_, i) => `${i}.dcm`);
      for (const name of [...files, "sub/a/0.dcm", "sub/b/1.dcm"]) {
        await put(
          store,
          `list/${name}`,
          randomBytes(3),
        );
      }
      await put(store, "listed/0.dcm", randomBytes(3));
      assert.deepEqual(await names(store, "list"), [...files, "sub"]);
      for await (const { name, isFolder, size, modified } of store.entries("list")) {
        assert.equal(isFolder, name === "sub");
        if (!isFolder) assert(size === 3 && Math.abs(modified - Date.now()) < 600_000);
      }
      await store.remove("list/0.dcm");
      await store.remove("list/0.dcm");
      await store.purge([]);
      await store.purge(files.slice(0, 7).map((name) => `list/${name}`));
      assert.deepEqual(await names(store, "list"), ["7.dcm", "sub"]);
    },
  );
}

Deno.test("a folder keeps the contract of a blob store", async (t) => {
  using dir = tempDir();
  await contract(t, await openBlobStore(dir.path));
});

Deno.test("S3", async (t) => {
  await using s3 = await startS3();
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
  const uploadsIn = (location: S3Location) =>
    Array.fromAsync(incompleteUploads(new S3Client(location), { start: "" }));
  const loseAnswer: Fault = (_, pass) => pass().then(() => "drop" as const);
  const failAfterAll: Fault = (_, pass) => pass().then(() => refusal(500, "InternalError"));
  const bytes = randomBytes(7500);

  await t.step(
    "keeps the contract of a blob store",
    (t) => contract(t, open({}, located({ prefix: "a b/é/" }))),
  );

  await step("a small blob takes one request, and a large one is copied in parts", async () => {
    const store = open();
    await put(store, "a/000-1.dcm", bytes.subarray(0, 1000));
    assert.deepEqual(proxy.seen.map(({ method }) => method), ["PUT"]);
    await put(store, "a/001-1.dcm", bytes);
    assert.deepEqual(
      proxy.seen.flatMap(({ headers }) => headers["x-amz-copy-source-range"] ?? []).sort(),
      ["bytes=0-2999", "bytes=3000-5999", "bytes=6000-7499"],
    );
  });

  await step("wrong credentials are refused at once, and appear in no message", async () => {
    const credentials = { accessKeyId: "S3RVER", secretAccessKey: "hush-key", sessionToken: "hush-token" };
    const store = open({}, located({ credentials }));
    await assert.rejects(store.check(), { code: "STORAGE_FAILED", message: /SignatureDoesNotMatch/ });
    assert.deepEqual(proxy.seen.map(({ headers }) => headers["x-amz-security-token"]), ["hush-token"]);
    const quoting = Buffer.from("<Error><Code>InvalidToken</Code><Message>Not hush-token</Message></Error>");
    proxy.spoil(/GET/, () => ({ status: 400, headers: {}, body: quoting }));
    await assert.rejects(store.check(), (error) => !Deno.inspect(error).includes("hush"));
    await open({}, located({ credentials: { ...credentials, secretAccessKey: "S3RVER" } })).check();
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
    await put(store, "a/001-1.dcm", bytes);
    assert.deepEqual(await get(store, "a/001-1.dcm"), bytes);
    assert.deepEqual(await names(store, "a"), ["000-1.dcm", "001-1.dcm"]);
    assert.deepEqual(await uploadsIn(location), []);
  });

  await step("bytes that change on the way are refused by the server and sent again", async () => {
    const flip: Fault = (request, pass) => (request.body[0] ^= 1, pass());
    const store = open();
    proxy.spoil(/PUT .*dcm $/, flip);
    proxy.spoil(/partNumber=3/, flip);
    for (const length of [10, 7500]) {
      await put(store, "a/0.dcm", bytes.subarray(0, length));
      assert.deepEqual(await get(store, "a/0.dcm"), bytes.subarray(0, length));
    }
  });

  await step("a 200 that holds an error, or nothing, is no success", async () => {
    const hollow: Fault[] = [
      () => refusal(200, "InternalError"),
      () => ({ status: 200, headers: {}, body: Buffer.from("  ") }),
    ];
    const store = open();
    for (const pattern of [/POST .*uploadId/, /dcm copy/, /partNumber=1.*copy/, /list-type/]) {
      proxy.spoil(pattern, ...hollow);
    }
    for (const length of [2000, 7500]) {
      await put(store, "a/0.dcm", bytes.subarray(0, length));
      assert.deepEqual(await get(store, "a/0.dcm"), bytes.subarray(0, length));
    }
    proxy.spoil(/copy/, () => refusal(200, "AccessDenied"));
    await assert.rejects(put(store, "a/1.dcm", bytes.subarray(0, 2000)), /AccessDenied/);
    assert.deepEqual(await names(store, "a"), ["0.dcm"]);
  });

  await step("a repeated Complete counts only if the object is this upload's", async () => {
    const store = open();
    proxy.spoil(/POST .*uploadId/, loseAnswer);
    await put(store, "a/0.dcm", bytes);
    assert.deepEqual(await get(store, "a/0.dcm"), bytes);
    await put(store, "a/1.dcm", randomBytes(bytes.length));
    proxy.spoil(/POST .*uploadId/, () => refusal(404, "NoSuchUpload"));
    await assert.rejects(store.move("a/0.dcm", "a/1.dcm"), {
      code: "STORAGE_FAILED",
      message: /NoSuchUpload/,
    });
    assert.deepEqual(await get(store, "a/0.dcm"), bytes);
  });

  await step("an upload that fails for good leaves no temporary object and no parts", async () => {
    const location = located(), store = open({ attempts: 2 }, location);
    for (
      const [pattern, length] of [[/partNumber=4/, 7500], [/Number=2.*copy/, 7500]] as const
    ) {
      proxy.spoil(pattern, failAfterAll, failAfterAll);
      await assert.rejects(put(store, "a/000-1.dcm", bytes.subarray(0, length)), { code: "STORAGE_FAILED" });
      assert.deepEqual([await names(store, "a"), await uploadsIn(location)], [[], []]);
    }
  });

  await step("the uploads that a crash leaves are found and removed as a temporary file", async () => {
    const location = located(), store = open({}, location);
    for (const key of ["a/b/000.part", "a/b/000-1.dcm", "a/b/001.part"]) {
      await Multipart.begin(new S3Client(location), key);
    }
    assert.deepEqual([await names(store, "a"), await names(store, "a/b")], [["b"], ["000.part", "001.part"]]);
    await store.remove("a/b/000.part");
    assert.deepEqual((await uploadsIn(location)).map(({ key }) => key), ["a/b/001.part"]);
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
    assert.deepEqual(hours, [0, 1]);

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
      const large = randomBytes(9 << 20);
      await put(store, "a/large.dcm", large);
      assert((await get(store, "a/large.dcm")).equals(large));
      await writers[0].commit("a/0.dcm");
      assert((await get(store, "a/0.dcm")).equals(Buffer.concat(Array(16).fill(chunk))));
    },
  );
});
