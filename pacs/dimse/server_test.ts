import assert from "node:assert/strict";
import { mock } from "node:test";
import { concat } from "../data/bytes.ts";
import {
  DataSet,
  encodeDataSet,
  instanceFrom,
  parseDataSet,
  readDicom,
  SopClass,
  TransferSyntax,
} from "../data/mod.ts";
import { encodeFileHeader } from "../data/file_header.ts";
import { memoryLog } from "../testdata/gantry.ts";
import { bytesOf, hex, image, instance } from "../testdata/images.ts";
import { EXPLICIT, fragments, IMPLICIT, request, ScriptedPeer } from "../testdata/scripted_peer.ts";
import { encodePdu } from "../association/mod.ts";
import { Field } from "./command.ts";
import { DicomClient, DimseError, Rejections, serveDicom, Status } from "./mod.ts";

const { Verification: ECHO, CTImageStorage: CT } = SopClass;
const [FIND, MOVE, GET] = ["Find", "Move", "Get"].map((name) =>
  SopClass[`StudyRootQueryRetrieveInformationModel${name}`]
);
const STUDY = { QueryRetrieveLevel: "STUDY", StudyInstanceUID: "1.2.3" };
const command = (service, fields) => ({
  field: Field[service],
  messageId: 7,
  priority: 0,
  sopClassUid: { echo: ECHO, store: CT, find: FIND, move: MOVE, get: GET }[service],
  ...fields,
});
const CANCEL = fragments(1, { field: Field.cancel, respondsTo: 7 });
const counters = (
  { status, remaining, completed, warning, failed },
) => [status.toString(16), remaining, completed, warning, failed];

async function start(options = {}) {
  const { log, lines } = memoryLog();
  return Object.assign(await serveDicom({ port: 0, log, ...options }), { lines });
}

Deno.test("only the services that have handlers are accepted, and any storage class in any syntax", async () => {
  await using server = await start({ store() {}, find: () => [] });
  using peer = await ScriptedPeer.associate(server.address, [
    [ECHO, IMPLICIT],
    ["1.3.12.2.1107.5.9.1", "1.2.3.4.5"],
    [CT, TransferSyntax.JPEG2000Lossless, EXPLICIT],
    [CT, TransferSyntax.ExplicitVRBigEndian, IMPLICIT],
    [FIND, TransferSyntax.JPEG2000],
    MOVE,
    SopClass.ModalityWorklistInformationModelFind,
  ], {
    asyncWindow: { invoked: 9, performed: 9 },
    userIdentity: { type: 1, responseRequested: false, primary: hex("'u'"), secondary: hex("") },
  });
  assert.deepEqual(peer.acceptance.contexts.map(({ result, transferSyntax }) => transferSyntax || result), [
    IMPLICIT,
    "1.2.3.4.5",
    TransferSyntax.JPEG2000Lossless,
    IMPLICIT,
    4,
    3,
    3,
  ]);
  assert.deepEqual(peer.acceptance.asyncWindow, { invoked: 1, performed: 1 });
});

Deno.test("a blank calling title and a foreign context get a proper rejection, and a line in the log", async () => {
  await using server = await start();
  const blank = encodePdu(request([ECHO])).fill(0x20, 26, 42);
  for (
    const [pdu, rejection] of [[blank, Rejections.callingAeTitle], [
      request([ECHO], { applicationContext: "1.2" }),
      Rejections.applicationContext,
    ]]
  ) {
    using peer = await ScriptedPeer.connect(server.address);
    await peer.send(pdu);
    assert.deepEqual(await peer.next(), { type: "A-ASSOCIATE-RJ", ...rejection });
    await peer.expect(null);
  }
  assert.match(server.lines(), /calling AE title is blank/);
});

Deno.test("a TLS client on the plain port is named in the log", async () => {
  await using server = await start();
  using peer = await ScriptedPeer.connect(server.address);
  await peer.send(hex("16 03 01 02 00 01 00 01 fc 03 03"));
  await peer.expect("A-ABORT");
  await peer.expect(null);
  assert.match(server.lines(), /TLS handshake/);
});

Deno.test("past the limit a request is rejected as transient, and a silent peer's slot is freed", async () => {
  await using full = await start({
    maxAssociations: 1,
    screen: ({ aeTitle }) => aeTitle === "BANNED" ? Rejections.callingAeTitle : undefined,
  });
  using _first = await ScriptedPeer.associate(full.address, [ECHO]);
  for (
    const [callingAeTitle, rejection] of [["OTHER", Rejections.limitExceeded], [
      "BANNED",
      Rejections.callingAeTitle,
    ]]
  ) {
    await using client = new DicomClient({ aeTitle: "GANTRY", ...full.address }, { callingAeTitle });
    await assert.rejects(client.echo(), { code: "REJECTED", rejection });
  }

  await using server = await start({ idleTimeout: 20, store: (instance) => void instance });
  for (const halfMessage of [[], [fragments(3, command("store"), hex("00"))[0]]]) {
    using silent = await ScriptedPeer.associate(server.address, [ECHO, CT]);
    if (halfMessage.length) await silent.send(halfMessage);
    await silent.expect("A-ABORT");
    await silent.expect(null);
  }
  assert.equal(server.associations, 0);
});

Deno.test("messages are rebuilt wherever the PDUs are cut", async () => {
  const received = [];
  const bytes = encodeDataSet(image(), { transferSyntax: EXPLICIT });
  await using server = await start({
    store: async (instance) => void received.push(await bytesOf(instance.file())),
  });
  using peer = await ScriptedPeer.associate(server.address, [CT]);
  const message = fragments(1, command("store", { sopInstanceUid: "1.2" }), bytes);
  const crumbs = message.flatMap((value) =>
    [...value.data, null].map((byte) => ({
      ...value,
      data: Uint8Array.from(byte === null ? [] : [byte]),
      last: byte === null,
    }))
  );
  await peer.send([...message, ...message], ...crumbs.map((crumb) => [crumb]));
  for (let i = 0; i < 3; i++) {
    assert.deepEqual(
      (({ status, respondsTo, sopInstanceUid }) => [status, respondsTo, sopInstanceUid])(
        await peer.message(),
      ),
      [0, 7, "1.2"],
    );
  }
  assert.deepEqual(received.map((file) => file.subarray(readDicom(file).dataSetOffset)), [
    bytes,
    bytes,
    bytes,
  ]);
});

Deno.test("what is sent keeps to the peer's limit, in even fragments, one to a PDU", async () => {
  const stored = await instance({ PixelData: new Uint8Array(600_000).fill(9) });
  await using server = await start({ retrieve: () => [stored] });
  for (const maxPduLength of [0, 1001, 16384]) {
    using peer = await ScriptedPeer.associate(server.address, [GET, CT], { maxPduLength });
    await peer.send(fragments(1, command("get"), STUDY));
    assert.deepEqual((await peer.message()).bytes, await bytesOf(stored.open()));
    assert(
      peer.seen.every(({ length, values }) =>
        length <= (maxPduLength || Infinity) && values.length === 1 && values[0].data.length % 2 === 0
      ),
    );
  }
});

Deno.test("a data set of odd length is sent with the value at fault padded", async () => {
  const identity = { sopClassUid: CT, sopInstanceUid: "1.2", transferSyntax: EXPLICIT };
  const odd = await instanceFrom(
    concat([encodeFileHeader(identity), hex("e07f 1000 'OB' 0000 03000000 010203")]),
  );
  await using server = await start({ retrieve: () => [odd] });
  using peer = await ScriptedPeer.associate(server.address, [GET, CT]);
  await peer.send(fragments(1, command("get"), STUDY));
  assert.deepEqual((await peer.message()).bytes, hex("e07f 1000 'OB' 0000 04000000 01020300"));
});

Deno.test("a broken message aborts the association, and a cut data set never looks whole", async () => {
  const outcomes = [];
  await using server = await start({
    store: (instance) =>
      bytesOf(instance.dataSet).then(
        () => void outcomes.push("whole"),
        (error) => void outcomes.push(error.code),
      ),
  });
  const [head, data] = fragments(1, command("store"), hex("0000"));
  const half = [head, { ...data, last: false }];
  for (
    const pdus of [
      [[{ ...head, contextId: 9 }]],
      [[data]],
      [[{ ...head, data: hex("0000 0001 02000000 3000") }]],
      [[{ ...head, data: new Uint8Array(70_000), last: false }]],
      [fragments(1, { field: 0x8001, respondsTo: 1, status: 0 })],
      [half, [head]],
      [half, [{ ...data, contextId: 3 }]],
      [half, { type: "A-RELEASE-RQ" }],
    ]
  ) {
    using peer = await ScriptedPeer.associate(server.address, [CT, CT]);
    await peer.send(...pdus);
    await peer.expect("A-ABORT");
  }
  await server.close();
  assert.deepEqual(outcomes, Array(3).fill("PROTOCOL_ERROR"));
});

Deno.test("what a handler throws becomes a status, and the association goes on", async () => {
  const failures = [
    new DimseError(Status.OutOfResources, "Full\n" + "x".repeat(100)),
    new Error("secret path"),
  ];
  await using server = await start({ store: () => Promise.reject(failures.shift()), find: () => [] });
  using peer = await ScriptedPeer.associate(server.address, [CT, FIND, ECHO]);
  for (
    const [message, status, comment] of [
      [fragments(1, command("store"), new Uint8Array(3 << 20)), 0xa700, /^Full\?x{59}$/],
      [fragments(1, command("store"), image()), 0x0110, /^Internal error/],
      [fragments(1, command("store")), 0xc000, /no data set/],
      [fragments(3, command("store"), image()), 0x0122, /storage class/],
      [fragments(1, command("find"), STUDY), 0x0122, /not for C-FIND/],
      [fragments(3, command("find"), { PatientID: "1" }), 0xa900, /must be STUDY, SERIES or IMAGE/],
      [fragments(3, command("find"), { QueryRetrieveLevel: "PATIENT" }), 0xa900, /must be STUDY/],
      [fragments(3, command("find"), hex("1000 1000 'PN' 0800")), 0xc000, /PatientName/],
      [fragments(5, command("echo", { field: 0x0140 })), 0x0211, /not offered/],
      [[...fragments(5, { field: Field.cancel, respondsTo: 7 }), ...fragments(5, command("echo"))], 0, /^$/],
    ]
  ) {
    await peer.send(message);
    const response = await peer.message();
    assert.equal(response.status, status);
    assert.match(response.errorComment ?? "", comment);
  }
  assert.match(server.lines(), /secret path/);
});

Deno.test("a cancel right behind its request ends a find, a get and a move with FE00", async () => {
  const stored = await instance();
  const untilCancelled = async ({ signal }) =>
    signal.aborted || await new Promise((resolve) => signal.addEventListener("abort", resolve));
  await using server = await start({
    *find() {
      for (;;) yield new DataSet();
    },
    retrieve: (query) => untilCancelled(query).then(() => [stored]),
    destination: () => ({ aeTitle: "GANTRY", ...server.address }),
  });
  for (const service of ["find", "get", "move"]) {
    using peer = await ScriptedPeer.associate(server.address, [command(service).sopClassUid, CT]);
    await peer.send([...fragments(1, command(service, { moveDestination: "GANTRY" }), STUDY), ...CANCEL]);
    let response;
    do response = await peer.message(); while (response.status === Status.Pending);
    assert.deepEqual(
      counters(response),
      service === "find" ? ["fe00", ...Array(4).fill(undefined)] : ["fe00", 1, 0, 0, 0],
    );
  }
});

Deno.test("a get counts truly, lists what failed, and stops at a cancel", async () => {
  const stored = await Promise.all(
    ["1.1", "1.2", "1.3"].map((SOPInstanceUID) => instance({ SOPInstanceUID })),
  );
  await using server = await start({ retrieve: () => stored });
  for (
    const [answers, expected, failedUids] of [
      [[0, 0, 0], ["0", undefined, 3, 0, 0]],
      [[0, 0xb007, 0], ["b000", undefined, 2, 1, 0]],
      [[0xa700, 0, 0xc000], ["b000", undefined, 1, 0, 2], ["1.1", "1.3"]],
      [[0xa700, 0xa700, 0x0122], ["a702", undefined, 0, 0, 3], ["1.1", "1.2", "1.3"]],
      [[0, "cancel"], ["fe00", 1, 2, 0, 0]],
    ]
  ) {
    using peer = await ScriptedPeer.associate(server.address, [GET, CT]);
    await peer.send(fragments(1, command("get"), STUDY));
    let response;
    for (const [i, status] of answers.entries()) {
      const store = await peer.message();
      if (status === "cancel") await peer.send(CANCEL);
      await peer.answer(store, { status: status === "cancel" ? 0 : status });
      response = await peer.message();
      if (i < answers.length - 1) {
        assert.deepEqual([
          response.status,
          response.remaining,
          response.completed + response.warning + response.failed,
        ], [0xff00, 2 - i, i + 1]);
      }
    }
    assert.deepEqual(counters(response), expected);
    assert.deepEqual(response.bytes && response.dataSet().get("FailedSOPInstanceUIDList"), failedUids);
  }
});

Deno.test("a get picks the context that fits each file, converts if none does, and needs the role only if strict", async () => {
  const rle = image().setFragments([hex(""), hex("0102")]);
  const video = "1.2.840.10008.1.2.4.102";
  const identity = (transferSyntax) => ({ sopClassUid: CT, sopInstanceUid: "1.2", transferSyntax });
  const compressed = (syntax) =>
    instanceFrom(
      concat([encodeFileHeader(identity(syntax)), encodeDataSet(rle, { transferSyntax: syntax })]),
    );
  const stored = [
    await compressed(TransferSyntax.RLELossless),
    await compressed(video),
    await instance({ PatientID: "BIG" }, TransferSyntax.ExplicitVRBigEndian),
  ];
  await using server = await start({ retrieve: () => stored });
  using peer = await ScriptedPeer.associate(server.address, [GET, [CT, IMPLICIT], [
    CT,
    TransferSyntax.RLELossless,
  ]]);
  await peer.send(fragments(1, command("get"), STUDY));
  const stores = [];
  let message;
  while ((message = await peer.message()).field === Field.store || message.status === Status.Pending) {
    if (message.field === Field.store) await peer.answer(stores[stores.push(message) - 1]);
  }
  assert.deepEqual(stores.map(({ contextId }) => contextId), [5, 3]);
  assert.deepEqual(
    parseDataSet(stores[1].bytes, { transferSyntax: IMPLICIT }).get("PixelData"),
    image().get("PixelData"),
  );
  assert.deepEqual(counters(message), ["b000", undefined, 2, 0, 1]);
  assert.match(server.lines(), /no lossless conversion/);

  await using strict = await start({ retrieve: () => stored.slice(2), strictRoles: true });
  for (const roles of [undefined, [{ sopClassUid: CT, scu: false, scp: true }]]) {
    using peer = await ScriptedPeer.associate(strict.address, [GET, CT], { roles });
    await peer.send(fragments(1, command("get"), STUDY));
    assert.deepEqual([peer.acceptance.roles, (await peer.message()).status], [
      roles,
      roles ? undefined : 0xa702,
    ]);
  }
});

Deno.test("a move survives an instance that fails halfway, and names its originator", async () => {
  const good = await instance({ PixelData: new Uint8Array(600_000) });
  const torn = {
    ...good,
    sopInstanceUid: "1.9",
    async *open() {
      yield (await bytesOf(good.open())).subarray(0, 550_000);
      throw new Error("read error");
    },
  };
  const seen = [];
  await using target = await ScriptedPeer.listen(async (peer) => {
    await peer.accept();
    if (seen.length === 0) {
      seen.push("torn");
      while ((await peer.next()).type !== "A-ABORT");
      return;
    }
    const store = await peer.message();
    seen.push([store.moveOriginator, store.moveOriginatorMessageId]);
    await peer.answer(store);
    await peer.grantRelease();
  });
  await using server = await start({
    retrieve: () => [torn, good],
    destination: (title) => title === "SCRIPT" ? target.peer : undefined,
  });
  await using client = new DicomClient({ aeTitle: "GANTRY", ...server.address }, { callingAeTitle: "ASKER" });
  const { status, completed, failedUids } = await client.move(STUDY, { destination: "SCRIPT" });
  assert.deepEqual([status, completed, failedUids, seen], [0xb000, 1, ["1.9"], ["torn", ["ASKER", 1]]]);
  await assert.rejects(client.move(STUDY, { destination: "NOBODY" }), { status: 0xa801, message: /NOBODY/ });

  await target[Symbol.asyncDispose]();
  const unreachable = await client.move(STUDY, { destination: "SCRIPT" });
  assert.deepEqual([unreachable.status, unreachable.failed], [0xa702, 2]);
  assert.match(unreachable.comment, /refused/);
});

Deno.test("pending responses come on a clock while one instance takes long", async () => {
  const stored = await instance();
  await using server = await start({ retrieve: () => [stored] });
  using peer = await ScriptedPeer.associate(server.address, [GET, CT]);
  mock.timers.enable({ apis: ["setInterval"] });
  try {
    await peer.send(fragments(1, command("get"), STUDY));
    const store = await peer.message();
    mock.timers.tick(5000);
    assert.deepEqual(counters(await peer.message()), ["ff00", 1, 0, 0, 0]);
    await peer.answer(store);
    assert.equal((await peer.message()).status, 0);
  } finally {
    mock.timers.reset();
  }
});

Deno.test("close() lets a message that has begun finish, and ends idle associations", async () => {
  const begun = Promise.withResolvers();
  const server = await start({
    store: (instance) => (begun.resolve(), bytesOf(instance.dataSet).then(() => {})),
  });
  using idle = await ScriptedPeer.associate(server.address, [CT]);
  using busy = await ScriptedPeer.associate(server.address, [CT]);
  const [head, data] = fragments(1, command("store"), image());
  await busy.send([head]);
  await begun.promise;
  const closed = server.close();
  await idle.expect("A-ABORT");
  await assert.rejects(ScriptedPeer.connect(server.address), { code: "CONNECTION_REFUSED" });
  await busy.send([data], { type: "A-RELEASE-RQ" });
  assert.equal((await busy.message()).status, 0);
  await busy.expect("A-RELEASE-RP");
  busy.connection.close();
  await closed;
});

Deno.test("an instance that was opened ahead is closed when the get is cancelled", async () => {
  const stored = await instance(), open = new Set();
  const watched = (name) => ({
    ...stored,
    async *open() {
      open.add(name);
      try {
        yield* stored.open();
      } finally {
        open.delete(name);
      }
    },
  });
  await using server = await start({ retrieve: () => ["a", "b", "c"].map(watched) });
  using peer = await ScriptedPeer.associate(server.address, [GET, CT]);
  await peer.send(fragments(1, command("get"), STUDY));
  const store = await peer.message();
  assert.deepEqual([...open], ["b"]);
  await peer.send(CANCEL);
  await peer.answer(store);
  assert.deepEqual([counters(await peer.message()), [...open]], [["fe00", 2, 1, 0, 0], []]);
});
