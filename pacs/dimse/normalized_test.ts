import assert from "node:assert/strict";
import { freePort } from "#testing";
import { SopClass } from "../data/mod.ts";
import { memoryLog } from "../testdata/gantry.ts";
import { fragments, ScriptedPeer } from "../testdata/scripted_peer.ts";
import { Field } from "./command.ts";
import { reportMessage, requestMessage } from "./commitment.ts";
import { DicomClient, DimseError, serveDicom, Status } from "./mod.ts";

const MPPS = SopClass.ModalityPerformedProcedureStep, COMMITMENT = SopClass.StorageCommitmentPushModel;
const [A, B, C] = ["1.1", "1.2", "1.3"].map((sopInstanceUid) => ({
  sopClassUid: SopClass.CTImageStorage,
  sopInstanceUid,
}));
const ASKING = requestMessage({ transactionUid: "1.7", instances: [A] });

const serve = (handlers) => serveDicom({ port: 0, log: memoryLog().log, ...handlers });
const clientOf = ({ address }, options) => new DicomClient({ aeTitle: "GANTRY", ...address }, options);

async function ask(peer, contextId, command, dataSet) {
  await peer.send(fragments(contextId, { messageId: 5, ...command }, dataSet));
  return await peer.message();
}

Deno.test("a response names the affected instance, which the server makes if an N-CREATE has none", async () => {
  const created = [];
  await using server = await serve({
    createStep: ({ sopInstanceUid }) => void created.push(sopInstanceUid),
    updateStep() {
      throw new DimseError(Status.ProcessingFailure, "Final", { errorId: 0xa710 });
    },
  });
  using peer = await ScriptedPeer.associate(server.address, [MPPS, COMMITMENT, SopClass.Verification]);
  assert.deepEqual(peer.acceptance.contexts.map(({ result }) => result), [0, 3, 0]);
  const creation = await ask(peer, 1, { field: Field.create, sopClassUid: MPPS }, { PatientID: "1" });
  assert.match(creation.sopInstanceUid, /^2\.25\./);
  assert.deepEqual([creation.field, creation.status, [creation.sopInstanceUid]], [0x8140, 0, created]);

  const set = { field: Field.set, requestedSopClassUid: MPPS, requestedSopInstanceUid: "1.2" };
  const { status, errorId, sopClassUid, sopInstanceUid, requestedSopClassUid } = await ask(peer, 1, set, {});
  assert.deepEqual([status, errorId, sopClassUid, sopInstanceUid], [0x0110, 0xa710, MPPS, "1.2"]);
  assert.equal(requestedSopClassUid, undefined);
  assert.equal((await ask(peer, 5, set, {})).status, Status.SopClassNotSupported);
  assert.equal((await ask(peer, 1, { ...set, requestedSopInstanceUid: undefined })).status, 0x0117);
  assert.equal((await ask(peer, 1, { ...set, field: 0x0110 })).status, Status.UnrecognizedOperation);
});

Deno.test("a faulty request for commitment gets its status, and a release that crosses a report is granted", async () => {
  const outcome = Promise.withResolvers();
  await using server = await serve({
    commit: ({ instances, report }) => report({ committed: instances, failed: [] }).catch(outcome.resolve),
  });
  const roles = [{ sopClassUid: COMMITMENT, scu: true, scp: true }];
  using peer = await ScriptedPeer.associate(server.address, [COMMITMENT], { roles });
  assert.deepEqual(peer.acceptance.roles, [{ ...roles[0], scp: false }]);
  for (
    const [fields, dataSet, status] of [
      [{ actionType: 2 }, ASKING.identifier, 0x0123],
      [{ requestedSopInstanceUid: "1.2" }, ASKING.identifier, 0x0112],
      [{}, { TransactionUID: "1.7" }, 0x0115],
      [{}, { TransactionUID: "1.7", ReferencedSOPSequence: [{}] }, 0x0115],
      [{}, undefined, 0x0115],
      [{}, ASKING.identifier, 0],
    ]
  ) assert.equal((await ask(peer, 1, { ...ASKING.command, ...fields }, dataSet)).status, status);
  const report = await peer.message();
  assert.deepEqual([report.field, report.eventType, report.dataSet().text("TransactionUID")], [
    0x0100,
    1,
    "1.7",
  ]);
  await peer.send({ type: "A-RELEASE-RQ" });
  await peer.expect("A-RELEASE-RP");
  assert.equal((await outcome.promise).code, "RELEASED");
});

Deno.test("commit() counts what a report leaves out as failed, and its answer reaches the provider", async () => {
  const reported = Promise.withResolvers();
  await using server = await serve({
    commit: ({ report }) =>
      reported.resolve(report({ committed: [A, B], failed: [{ ...B, reason: 0x0112 }] })),
  });
  await using client = clientOf(server);
  const { committed, failed } = await client.commit([A, B, C]);
  assert.deepEqual([committed, failed], [[A], [{ ...B, reason: 0x0112 }, { ...C, reason: 0x0110 }]]);
  await reported.promise;
});

Deno.test("commit() takes a result that comes ahead of the response", async () => {
  await using provider = await ScriptedPeer.listen(async (peer) => {
    await peer.accept();
    const action = await peer.message(), transactionUid = action.dataSet().text("TransactionUID");
    const { command, identifier } = reportMessage({ transactionUid, committed: [A], failed: [] });
    assert.equal((await ask(peer, 1, command, identifier)).status, 0);
    await peer.answer(action);
    await peer.grantRelease();
  });
  await using client = new DicomClient(provider.peer);
  assert.deepEqual((await client.commit([A])).committed, [A]);
});

Deno.test("commit() listens for its own transaction only, and every wait can be ended", async () => {
  let asked = Promise.withResolvers();
  await using server = await serve({ commit: ({ transactionUid }) => asked.resolve(transactionUid) });
  await using client = clientOf(server);
  const listen = { port: freePort(), hostname: "127.0.0.1" };
  const waiting = client.commit([A], { listen });
  const result = { transactionUid: await asked.promise, committed: [A], failed: [] };
  {
    await using provider = clientOf({ address: listen });
    await assert.rejects(provider.reportCommitment({ ...result, transactionUid: "1.7" }), { status: 0x0115 });
    await provider.reportCommitment(result);
  }
  assert.deepEqual(await waiting, result);

  await assert.rejects(client.commit([A], { listen, timeout: 50 }), { code: "TIMEOUT" });
  await using impatient = clientOf(server, { idleTimeout: 50 });
  await assert.rejects(impatient.commit([A]), { code: "TIMEOUT" });
  for (
    const [end, name] of [[(stop) => stop.abort(), "AbortError"], [() => client.close(), "AssociationError"]]
  ) {
    const stop = new AbortController();
    asked = Promise.withResolvers();
    const ended = assert.rejects(client.commit([A], { listen, signal: stop.signal }), { name });
    await asked.promise;
    await end(stop);
    await ended;
  }
});
