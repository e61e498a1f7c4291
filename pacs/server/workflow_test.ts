import assert from "node:assert/strict";
import { createServer } from "node:net";
import { setTimeout } from "node:timers/promises";
// deno-lint-ignore no-import-prefix
import dimse from "npm:dcmjs-dimse@0.4.0";
import { freePort, needs, startProcess, tempDir } from "#testing";
import { certificates } from "#testing/tls";
import { DataSet, readDicom, SopClass, writeDicom } from "../data/mod.ts";
import { DicomClient, serveDicom } from "../dimse/mod.ts";
import { keys, run, startPeer } from "../testdata/dcmtk.ts";
import { cli, gantry, memoryLog, serve } from "../testdata/gantry.ts";
import { filesIn, image, instance } from "../testdata/images.ts";
import { begun, order, reference, stepIn } from "../workflow/testdata/orders.ts";
import { toKeywords } from "../workflow/worklist/keywords.ts";
import { readAuditTrail } from "./audit_reader.ts";

const MPPS = SopClass.ModalityPerformedProcedureStep, COMMITMENT = SopClass.StorageCommitmentPushModel;
const WELL_KNOWN = "1.2.840.10008.1.20.1.1";
const MISSING = { sopClassUid: SopClass.CTImageStorage, sopInstanceUid: "1.404" };
const item = (one) => ({
  ReferencedSOPClassUID: one.sopClassUid,
  ReferencedSOPInstanceUID: one.sopInstanceUid,
});

dimse.log.setLevel("silent");

needs("findscu", "wlmscpfs", "dump2dcm")(
  "findscu gets the answers from imported files that wlmscpfs gives",
  async () => {
    await using pacs = await gantry();
    const folder = `${pacs.folder}/wl/OFFIS`;
    Deno.mkdirSync(folder, { recursive: true });
    Deno.writeTextFileSync(`${folder}/lockfile`, "");
    for (
      const [i, [name, modality]] of [["M\xfcller^J\xfcrgen", "MR"], ["Test^Two", "MR"], ["Test^Three", "CT"]]
        .entries()
    ) {
      const dump =
        `(0008,0005) CS [ISO_IR 100]\n(0008,0050) SH [A${i}]\n(0010,0010) PN [${name}]\n(0010,0020) LO [P${i}]
      (0020,000d) UI [1.2.${i}]\n(0032,1060) LO [Head]\n(0040,1001) SH [R${i}]\n(0040,0100) SQ\n(fffe,e000) -
      (0008,0060) CS [${modality}]\n(0040,0001) AE [AA\\BB]\n(0040,0002) DA [2030010${
          i + 1
        }]\n(0040,0003) TM [0800]
      (0040,0007) LO [Head]\n(0040,0009) SH [S${i}]\n(fffe,e00d) -\n(fffe,e0dd) -\n`;
      Deno.writeFileSync(`${folder}/${i}.dump`, Uint8Array.from(dump, (letter) => letter.charCodeAt(0)));
      await run("dump2dcm", i === 1 ? "+ti" : "+te", `${folder}/${i}.dump`, `${folder}/${i}.wl`);
      await pacs.server.worklist.import(Deno.readFileSync(`${folder}/${i}.wl`));
    }
    await using reference = await startPeer(
      "OFFIS",
      (port) => ["wlmscpfs", "-s", "-csk", "-dfp", `${pacs.folder}/wl`, port],
    );
    const step = "ScheduledProcedureStepSequence[0].";
    const query = keys({
      PatientName: "",
      PatientID: "",
      PatientBirthDate: "",
      StudyInstanceUID: "",
      [`${step}Modality`]: "MR",
      [`${step}ScheduledStationAETitle`]: "",
      [`${step}ScheduledProcedureStepStartDate`]: "20300101-20300103",
      [`${step}ScheduledPerformingPhysicianName`]: "",
    });
    const sorted = (answers) =>
      answers.map(toKeywords).sort((a, b) => a.PatientID.localeCompare(b.PatientID));
    async function findscu(port) {
      using out = tempDir();
      await run("findscu", "-W", "-xi", "-aec", "OFFIS", "-X", "-od", out.path, query, "127.0.0.1", port);
      return sorted(
        filesIn(out.path).map((name) => readDicom(Deno.readFileSync(`${out.path}/${name}`)).dataSet),
      );
    }
    const ours = await findscu(pacs.port);
    assert.deepEqual(ours.map(({ PatientName }) => PatientName), ["Müller^Jürgen", "Test^Two"]);
    assert.deepEqual(ours, await findscu(reference.peer.port));

    await using client = new DicomClient(reference.peer);
    const found = client.findWorklist({
      PatientID: null,
      ScheduledProcedureStepSequence: [{ Modality: "CT" }],
    });
    assert.deepEqual((await Array.fromAsync(found)).map((one) => one.text("PatientID")), ["P2"]);
    assert.doesNotMatch(pacs.lines(), /Müller|Test\^/);
  },
);

/** Sends requests with dcmjs-dimse, and gives the responses once its association is over. */
function dcmjsSend(port, requests, { onReport } = {}) {
  const client = new dimse.Client(), { promise, resolve, reject } = Promise.withResolvers(), responses = [];
  for (const [request, elements] of requests) {
    request.setDataset(new dimse.Dataset(elements));
    request.on("response", (response) => responses.push(response));
    client.addRequest(request);
  }
  client.on("nEventReportRequest", (request, respond) => {
    const response = dimse.responses.NEventReportResponse.fromRequest(request);
    response.setStatus(0);
    respond(response);
    onReport(request);
    client.network.sendAssociationReleaseRequest();
  });
  client.on("networkError", reject);
  client.on("closed", () => resolve(responses));
  client.send("127.0.0.1", port, "DCMJS", "GANTRY", { associationLingerTimeout: onReport ? 60_000 : 0 });
  return promise;
}

Deno.test("dcmjs-dimse performs a step, and has its images committed on the same association", async () => {
  await using pacs = await gantry();
  const { worklist } = pacs.server, { NActionRequest, NCreateRequest, NSetRequest } = dimse.requests;
  const entry = await worklist.add(order());
  const statuses = async (...requests) =>
    (await dcmjsSend(pacs.port, requests)).map((one) => one.getStatus());
  assert.deepEqual(await statuses([new NCreateRequest(MPPS, "1.5"), toKeywords(begun([entry]))]), [0]);
  assert.equal((await worklist.get(entry.id)).status, "STARTED");
  const end = () => [new NSetRequest(MPPS, "1.5"), { PerformedProcedureStepStatus: "COMPLETED" }];
  assert.deepEqual(await statuses(end(), end()), [0, 0x0110]);
  const { status, performedSteps } = await worklist.get(entry.id);
  assert.deepEqual([status, performedSteps[0].aeTitle], ["COMPLETED", "DCMJS"]);
  assert.deepEqual(await Array.fromAsync(pacs.client.findWorklist({ PatientID: null })), []);

  const one = await instance();
  await pacs.archive.store(one);
  let report;
  await dcmjsSend(pacs.port, [[new NActionRequest(COMMITMENT, WELL_KNOWN, 1), {
    TransactionUID: "1.6",
    ReferencedSOPSequence: [item(one), item(MISSING)],
  }]], { onReport: (request) => report = request });
  const { TransactionUID, ReferencedSOPSequence: [sound], FailedSOPSequence: [failed] } = report.getDataset()
    .getElements();
  assert.deepEqual([report.getEventTypeId(), TransactionUID], [2, "1.6"]);
  assert.deepEqual([sound.ReferencedSOPInstanceUID, failed.FailureReason], [one.sopInstanceUid, 0x0112]);

  await pacs.server.close();
  const audited = await Array.fromAsync(readAuditTrail({ data: `${pacs.folder}/data` }));
  assert.match(
    JSON.stringify(audited),
    /"DCMJS".*"N-EVENT-REPORT".*"association":"same","committed":1,"failed":1/,
  );
});

Deno.test("the client reports a step to dcmjs-dimse, and takes its commitment", async () => {
  const seen = [];
  const succeed = (kind) => (request, respond) => {
    const response = dimse.responses[kind].fromRequest(request);
    response.setStatus(0);
    seen.push([
      response.getAffectedSopInstanceUid(),
      request.getDataset().getElement("PerformedProcedureStepStatus"),
    ]);
    respond(response);
  };
  class Provider extends dimse.Scp {
    associationRequested(association) {
      for (const { context } of association.getPresentationContexts()) {
        context.setResult(0, context.getTransferSyntaxUids()[0]);
      }
      this.sendAssociationAccept();
    }
    associationReleaseRequested() {
      this.sendAssociationReleaseResponse();
    }
    nCreateRequest(...both) {
      succeed("NCreateResponse")(...both);
    }
    nSetRequest(...both) {
      succeed("NSetResponse")(...both);
    }
    nActionRequest(request, respond) {
      succeed("NActionResponse")(request, respond);
      const report = new dimse.requests.NEventReportRequest(COMMITMENT, WELL_KNOWN, 1);
      report.setDataset(request.getDataset());
      this.sendRequests(report);
    }
  }
  await using server = createServer((socket) => new Provider(socket));
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  await using client = new DicomClient({
    aeTitle: "DCMJS",
    hostname: "127.0.0.1",
    port: server.address().port,
  });
  const uid = await client.createStep(begun([]));
  await client.updateStep(uid, { PerformedProcedureStepStatus: "DISCONTINUED" });
  assert.deepEqual(seen, [[uid, "IN PROGRESS"], [uid, "DISCONTINUED"]]);
  assert.deepEqual((await client.commit([MISSING])).committed, [MISSING]);
});

needs("Orthanc")("Orthanc commits to images and has its own committed, each by calling back", async () => {
  const [port, httpPort, listenPort] = [freePort(), freePort(), freePort()];
  await using pacs = await gantry({ peers: [{ aeTitle: "ORTHANC", hostname: "127.0.0.1", port }] });
  Deno.writeTextFileSync(
    `${pacs.folder}/orthanc.json`,
    JSON.stringify({
      StorageDirectory: `${pacs.folder}/orthanc`,
      HttpPort: httpPort,
      RemoteAccessAllowed: false,
      DicomPort: port,
      DicomAlwaysAllowStore: false,
      DicomAlwaysAllowEcho: false,
      DicomCheckModalityHost: true,
      DicomModalities: {
        gantry: ["GANTRY", "127.0.0.1", pacs.port],
        cli: ["GANTRY_CLI", "127.0.0.1", listenPort],
      },
    }),
  );
  await using orthanc = startProcess(["Orthanc", `${pacs.folder}/orthanc.json`], {
    env: { TCP_NODELAY: "1" },
  });
  await orthanc.waitFor(/Orthanc has started/);
  const rest = async (path, body) =>
    await (await fetch(`http://127.0.0.1:${httpPort}${path}`, body && { method: "POST", body })).json();

  const [kept, lost] = ["1.8.1", "1.8.2"].map((SOPInstanceUID) => {
    Deno.writeFileSync(`${pacs.folder}/${SOPInstanceUID}`, writeDicom(image({ SOPInstanceUID })));
    return `${pacs.folder}/${SOPInstanceUID}`;
  });
  const { ID } = await rest("/instances", Deno.readFileSync(kept));
  const { code, stdout, stderr } = await cli(
    ["commit", kept, lost, "--peer", `ORTHANC=127.0.0.1:${port}`, "--listen-port", listenPort],
  );
  assert.deepEqual([code, stdout], [1, "ORTHANC has committed to 1 instance, 1 failed.\n"], stderr);
  assert.equal(stderr, `${lost}: not committed: no such SOP instance (0112)\n`);

  await rest("/modalities/gantry/store", JSON.stringify([ID]));
  const DicomInstances = ["1.8.1", "1.8.2"].map((uid) => [SopClass.CTImageStorage, uid]);
  const { Path } = await rest("/modalities/gantry/storage-commitment", JSON.stringify({ DicomInstances }));
  let report;
  // Orthanc has no way to tell of a report but being asked.
  for (
    const end = Date.now() + 60_000;
    (report = await rest(Path)).Status === "Pending" && Date.now() < end;
  ) {
    await setTimeout(20);
  }
  assert.deepEqual(report.Success.map((one) => one.SOPInstanceUID), ["1.8.1"]);
  assert.deepEqual(report.Failures.map((one) => [one.SOPInstanceUID, one.FailureReason]), [[
    "1.8.2",
    0x0112,
  ]]);
});

needs("openssl")("an accepted request survives SIGKILL, and is reported with the peer's TLS", async () => {
  using folder = tempDir();
  const { ca, genuine: { "signed by the authority": identity } } = certificates();
  const port = freePort(), one = await instance();
  Deno.writeTextFileSync(`${folder.path}/ca.pem`, ca);
  const peers = [{ aeTitle: "CT1", hostname: "127.0.0.1", port, tls: { ca: `${folder.path}/ca.pem` } }];
  Deno.writeTextFileSync(`${folder.path}/gantry.json`, JSON.stringify({ peers }));
  const start = () => serve(`${folder.path}/data`, { flags: ["--config", `${folder.path}/gantry.json`] });
  let transactionUid;
  {
    await using first = await start();
    await using client = new DicomClient(first.peer, { callingAeTitle: "CT1" });
    await client.store([one]);
    transactionUid = await client.requestCommitment([one]);
  }
  const report = Promise.withResolvers();
  await using _device = await serveDicom({
    port,
    tls: identity,
    log: memoryLog().log,
    commitmentResult: (result, { tls }) => report.resolve({ result, secure: Boolean(tls) }),
  });
  await using _second = await start();
  assert.deepEqual(await report.promise, {
    result: { transactionUid, committed: [reference(one)], failed: [] },
    secure: true,
  });
});

Deno.test("the commands manage the worklist beside a running server", async () => {
  await using pacs = await gantry();
  const data = pacs.flags,
    peer = ["--port", pacs.port],
    files = `${pacs.folder}/files`;
  Deno.mkdirSync(`${files}/inner`, { recursive: true });
  const json = `\ufeff${
    JSON.stringify(
      order({ PatientName: "Müller^J", ScheduledProcedureStepSequence: [{ PreMedication: "A" }] }),
    )
  }`;
  Deno.writeFileSync(
    `${files}/order.json`,
    new Uint8Array(Uint16Array.from(json, (one) => one.charCodeAt(0)).buffer),
  );
  Deno.writeFileSync(
    `${files}/inner/good.WL`,
    writeDicom(new DataSet(order({ PatientID: "P2", Modality: "MR" }))),
  );
  Deno.writeFileSync(`${files}/bad.wl`, writeDicom(new DataSet(order({ PatientID: null }))));
  Deno.writeFileSync(`${files}/large.wl`, new Uint8Array(300_000));

  const added = await cli([
    "worklist",
    "add",
    "--file",
    `${files}/order.json`,
    "PreMedication=B",
    "--json",
    ...data,
  ]);
  const { id } = JSON.parse(added.stdout);
  assert.equal(stepIn((await pacs.server.worklist.get(id)).attributes).text("PreMedication"), "B");
  const imported = await cli(["worklist", "import", files, ...data]);
  assert.equal(imported.stdout, "Added 1 entry, replaced 0, 0 unchanged, 2 failed, skipped 1 other file.\n");
  assert.match(imported.stderr, /large\.wl: .*passes the limit/);
  assert.match(`${imported.code} ${imported.stderr}`, /^1 .*bad\.wl: .*PatientID \(0010,0020\) is missing/);

  const [listed, queried] = await Promise.all([
    cli(["worklist", "list", "Modality=CT", ...data]),
    cli(["worklist", "query", "Modality=CT", "PreMedication", ...peer]),
  ]);
  assert.match(listed.stdout, new RegExp(`^ID .*\n${id} +SCHEDULED +20300131 .* Müller\\^J +P1 +CT\n$`));
  assert.match(queried.stdout, /^Date .* PreMedication\n20300131 .* GANTRY_CLI +Müller\^J +P1 +CT +B\n$/);
  assert.equal((await cli(["worklist", "set", id, "ScheduledProcedureStepStatus=ARRIVED", ...data])).code, 0);
  const { status, attributes } = await pacs.server.worklist.get(id);
  assert.deepEqual([status, stepIn(attributes).text("PreMedication")], ["ARRIVED", "B"]);
  const removed = await cli(["worklist", "remove", id, "nothing", ...data]);
  assert.deepEqual([removed.code, removed.stdout], [1, "Removed 1 entry.\n"]);
  assert.equal((await pacs.server.worklist.list()).length, 1);
});

needs("openssl")("gantry commit takes a result that is brought over TLS", async () => {
  using folder = tempDir();
  const { ca, genuine: { "signed by the authority": identity } } = certificates();
  const files = { ca, ...identity }, port = freePort(), log = memoryLog().log;
  const flags = Object.entries(files).flatMap(([name, text]) => {
    Deno.writeTextFileSync(`${folder.path}/${name}`, text);
    return [`--tls-${name}`, `${folder.path}/${name}`];
  });
  Deno.writeFileSync(`${folder.path}/image`, writeDicom(image()));
  await using back = new DicomClient({ aeTitle: "GANTRY_CLI", hostname: "127.0.0.1", port, tls: { ca } });
  await using provider = await serveDicom({
    port: 0,
    tls: identity,
    log,
    commit: ({ transactionUid, instances }) =>
      back.reportCommitment({ transactionUid, committed: instances, failed: [] }),
  });
  const { code, stdout, stderr } = await cli(
    [
      "commit",
      `${folder.path}/image`,
      "--port",
      provider.address.port,
      "--listen-port",
      port,
      "--listen-tls",
      ...flags,
    ],
  );
  assert.deepEqual([code, stdout], [0, "GANTRY has committed to 1 instance.\n"], stderr);
});
