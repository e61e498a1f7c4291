import assert from "node:assert/strict";
import { applySchema } from "../../archive/index_database.ts";
import { DataSet, encodeDataSet, readDicom, TransferSyntax, writeDicom } from "../../data/mod.ts";
import { onDatabases } from "../../testdata/backends.ts";
import { image } from "../../testdata/images.ts";
import { begun, order, stepIn } from "../testdata/orders.ts";
import { fromKeywords, toKeywords } from "./keywords.ts";
import { PerformedSteps } from "./performed_steps.ts";
import { WORKLIST_SCHEMA } from "./tables.ts";
import { worklistIn } from "./worklist.ts";

async function open(place) {
  const { db } = await place.open();
  await applySchema(db, WORKLIST_SCHEMA);
  return { db, worklist: worklistIn(db), steps: new PerformedSteps(db) };
}

const inStep = (keys) => ({ ScheduledProcedureStepSequence: [keys] });
const ids = async (worklist, keys, options) =>
  (await Array.fromAsync(worklist.find({ PatientID: null, ...keys }, options))).map((one) =>
    one.text("PatientID")
  ).join();

onDatabases(
  "an entry gets what devices require, and a faulty one is refused by its attribute",
  async (place) => {
    const { worklist } = await open(place);
    const { attributes, status } = await worklist.add(
      order({ ScheduledProcedureStepStartDate: "2030-01-31", ScheduledProcedureStepStartTime: "09:30" }),
    );
    const { ScheduledProcedureStepSequence: [step], ...top } = toKeywords(attributes);
    assert.equal(status, "SCHEDULED");
    assert.match(`${top.StudyInstanceUID} ${top.RequestedProcedureID}`, /^2\.25\.\d{30,} \w{16}$/);
    assert.deepEqual([top.RequestedProcedureDescription, top.Modality], ["CT", undefined]);
    assert.deepEqual({ ...step, ScheduledProcedureStepID: step.ScheduledProcedureStepID.length }, {
      Modality: "CT",
      ScheduledProcedureStepStartDate: "20300131",
      ScheduledProcedureStepStartTime: "0930",
      ScheduledProcedureStepDescription: "CT",
      ScheduledProcedureStepID: 16,
    });

    for (
      const [values, message] of [
        [{ PatientName: "^^" }, /PatientName \(0010,0010\) is missing/],
        [{ PatientID: null }, /PatientID .* missing/],
        [{ Modality: undefined }, /Modality .* missing/],
        [{ Modality: "ct" }, /Modality .* capitals/],
        [{ ScheduledProcedureStepStartDate: "20300230" }, /StartDate .* date that exists/],
        [{ ScheduledProcedureStepStartTime: "2500" }, /StartTime .* time of day/],
        [{ AccessionNumber: "x".repeat(17) }, /AccessionNumber .* 17 characters, limit is 16/],
        [{ PatientID: "a\\b" }, /PatientID .* one value/],
        [{ PatientID: "a\0b" }, /PatientID .* control character/],
        [{ PatientID: true }, /PatientID .* holds text/],
        [{ PatientSex: "X" }, /PatientSex .* M, F, O/],
        [{ StudyInstanceUID: "1.02" }, /StudyInstanceUID .* a UID/],
        [{ ScheduledProcedureStepStatus: "DONE" }, /Status .* one of SCHEDULED/],
        [{ patientId: "7" }, /"patientId" is no DICOM keyword; write PatientID/],
        [{ "00100020": { vr: "US", Value: [1] } }, /PatientID .* must have LO/],
        [inStep({ Modality: "MR" }), /Modality .* another outside it/],
        [{ ScheduledProcedureStepSequence: [{}, {}] }, /several items/],
        [{ ReferencedStudySequence: ["x"] }, /an item of ReferencedStudySequence/],
        [{ TextValue: "x".repeat(300_000) }, /limit is 262144/],
      ]
    ) await assert.rejects(worklist.add(order(values)), { code: "INVALID_ENTRY", message });
    const { StudyInstanceUID } = top, { ScheduledProcedureStepID } = step;
    await assert.rejects(worklist.add(order({ StudyInstanceUID, PatientID: "P2" })), /another PatientID/);
    await assert.rejects(worklist.add(order({ StudyInstanceUID, ScheduledProcedureStepID })), {
      code: "CONFLICT",
    });
    await assert.rejects(worklist.get("\0"), { code: "NOT_FOUND" });
    assert.equal((await worklist.list()).length, 1);
  },
);

onDatabases(
  "an entry that is given to another patient inherits neither study nor progress",
  async (place) => {
    const { worklist, steps } = await open(place);
    const first = await worklist.add(order());
    await steps.create({ sopInstanceUid: "1.1", attributes: begun([first]) }, "CT1");
    const studyOf = ({ attributes }) => attributes.text("StudyInstanceUID");
    const corrected = await worklist.replace(first.id, { ...toKeywords(first.attributes), PatientID: "P9" });
    assert.deepEqual([studyOf(corrected), corrected.status], [studyOf(first), "STARTED"]);
    const other = await worklist.replace(first.id, order({ PatientID: "P2" }));
    assert.notEqual(studyOf(other), studyOf(first));
    assert.deepEqual([other.status, other.performedSteps], ["SCHEDULED", []]);
  },
);

Deno.test("attributes come back from keywords as they went in, private ones too", () => {
  const json = {
    PatientName: "Yamada^Tarou=山田^太郎",
    PatientBirthDate: null,
    PatientWeight: "70.50",
    PregnancyStatus: 4,
    ScheduledProcedureStepSequence: [{ ScheduledStationAETitle: ["A", "B"] }],
    "00990010": { vr: "LO", Value: ["ACME"] },
    "00991001": { vr: "UN", InlineBinary: "AQI=" },
  };
  assert.deepEqual(toKeywords(fromKeywords(json)), json);
});

onDatabases("queries match by the standard, and answer every key", async (place) => {
  const { worklist } = await open(place);
  const at = (date, time) => ({
    ScheduledProcedureStepStartDate: date,
    ScheduledProcedureStepStartTime: time,
  });
  const codes = ["X", "Y"].map((CodeValue) => ({ CodeValue }));
  for (
    const values of [
      {
        PatientID: "A",
        PatientName: "Müller^Jürgen",
        ...at("20300101", "0800"),
        ScheduledStationAETitle: ["CT1", "CT2"],
      },
      { PatientID: "B", ...at("20300101", "2200"), ScheduledStationAETitle: "CT3", AccessionNumber: "ACC1" },
      {
        PatientID: "C",
        PatientName: "Wang^X=王^小東",
        ...at("20300102", "0700"),
        ScheduledProtocolCodeSequence: codes,
      },
      { PatientID: "D", ...at("20300103", "1900"), Modality: "MR", ScheduledStationAETitle: "MR1" },
      { PatientID: "E", ...at("20300103", "2000"), ScheduledProcedureStepStatus: "CANCELED" },
    ]
  ) await worklist.add(order(values));

  for (
    const [keys, expected] of [
      [{}, "A,B,C,D"],
      [{ PatientName: "MÜLL*" }, "A"],
      [{ PatientName: "王*" }, "C"],
      [{ PatientName: "a\0*" }, ""],
      [{ AccessionNumber: "AC?1" }, "B"],
      [{ AccessionNumber: '""' }, "A,C,D"],
      [{ Modality: "MR" }, "D"],
      [{ TimezoneOffsetFromUTC: "+0100" }, "A,B,C,D"],
      [inStep({ Modality: "M*" }), "D"],
      [inStep({ ScheduledStationAETitle: "CT2" }), "A,C"],
      [inStep(at("20300101", null)), "A,B"],
      [inStep(at("20300102-", null)), "C,D"],
      [inStep(at(null, "0700-0800")), "A,C"],
      [inStep(at("20300101-20300103", "1000-1800")), "B,C"],
      [inStep(at("20300101-20300103", "0800-1900")), "A,B,C,D"],
      [inStep({ ScheduledProtocolCodeSequence: [{ CodeValue: "Y" }] }), "C"],
      [inStep({ ScheduledProcedureStepStatus: "CANCELED" }), "E"],
      [inStep({ ScheduledProcedureStepStatus: "*" }), "A,B,C,D"],
    ]
  ) assert.equal(await ids(worklist, keys), expected, JSON.stringify(keys));
  await assert.rejects(ids(worklist, inStep(at("today", null))), { code: "INVALID_QUERY" });

  const keys = {
    PatientID: "C",
    PatientWeight: null,
    ReferencedStudySequence: [{ ReferencedSOPInstanceUID: null }],
    ...inStep({ ScheduledStationAETitle: null, PreMedication: null, ScheduledProcedureStepStatus: null }),
  };
  assert.deepEqual((await Array.fromAsync(worklist.find(keys, { aeTitle: "CT9" }))).map(toKeywords), [{
    ...keys,
    ReferencedStudySequence: [],
    ...inStep({
      ScheduledStationAETitle: ["CT9"],
      PreMedication: null,
      ScheduledProcedureStepStatus: "SCHEDULED",
    }),
  }]);

  for (
    const [PatientID, SpecificCharacterSet, declared, name] of [
      ["A", undefined, "ISO_IR 100", "Müller^Jürgen"],
      ["A", "ISO_IR 192", "ISO_IR 192", "Müller^Jürgen"],
      ["B", undefined, "", "Test^One"],
      ["C", "ISO_IR 100", "ISO_IR 192", "Wang^X=王^小東"],
      ["C", "GB18030", "GB18030", "Wang^X=王^小東"],
    ]
  ) {
    const [answer] = await Array.fromAsync(
      worklist.find({ PatientID, SpecificCharacterSet, PatientName: null }),
    );
    const { dataSet } = readDicom(writeDicom(answer));
    assert.deepEqual([dataSet.text("SpecificCharacterSet"), dataSet.text("PatientName")], [declared, name]);
  }
});

onDatabases("a query reads only the entries that may match, however many pages they fill", async (place) => {
  const { db, worklist } = await open(place);
  for (let file = 0; file < 3; file++) {
    const steps = Array.from({ length: 70 }, (_, i) => ({ ScheduledProcedureStepID: `${file}-${i}` }));
    await worklist.import(writeDicom(new DataSet(order({ ScheduledProcedureStepSequence: steps }))));
  }
  const all = (await worklist.list()).map(({ id }) => id);
  assert.equal(new Set(all).size, 210);
  const last = await worklist.list({ PatientID: "P1" }, { descending: true, offset: 199, limit: 3 });
  assert.deepEqual(last.map(({ id }) => id), all.toReversed().slice(199, 202));

  const values = { PatientID: "P2", PatientName: "Other", AccessionNumber: "7", RequestedProcedureID: "R" };
  await worklist.add(order({ ...values, ScheduledProcedureStepStartDate: "20310101" }));
  let read;
  const counting = worklistIn({
    query: (text) => db.query(text).then((rows) => (read += rows.length, rows)),
  });
  const narrow = Object.entries(values).map(([keyword, value]) => ({ [keyword]: `${value}*` }));
  for (const keys of [...narrow, inStep({ ScheduledProcedureStepStartDate: "20310101" })]) {
    read = 0;
    assert.deepEqual([await ids(counting, keys), read], ["P2", 1]);
  }
});

onDatabases("an import is safe to repeat, and takes any character set", async (place) => {
  const { worklist, steps } = await open(place);
  const outcomes = async (file) => (await worklist.import(file)).map(({ outcome }) => outcome).join();
  const file = (values) => writeDicom(new DataSet(order(values)));
  const bare = encodeDataSet(
    new DataSet(order({
      SpecificCharacterSet: "ISO_IR 144",
      PatientName: "Люксембург",
      ScheduledProcedureStepSequence: [{ Modality: "CT" }, { Modality: "MR" }],
    })),
    { transferSyntax: TransferSyntax.ImplicitVRLittleEndian },
  );
  assert.equal(await outcomes(bare), "created,created");
  assert.equal(await outcomes(bare), "unchanged,unchanged");
  const pair = await worklist.list({ PatientName: "люкс*" });
  assert.equal(new Set(pair.map(({ attributes }) => attributes.text("StudyInstanceUID"))).size, 1);
  assert.deepEqual(pair.map(({ attributes }) => stepIn(attributes).text("Modality")).sort(), ["CT", "MR"]);

  const named = {
    StudyInstanceUID: "1.2.3",
    ScheduledProcedureStepID: "S",
    ScheduledProcedureStepStatus: "SCHEDULED",
  };
  const [{ entry }] = await worklist.import(file(named));
  await steps.create({ sopInstanceUid: "1.9", attributes: begun([entry]) }, "CT1");
  assert.equal(await outcomes(file({ ...named, PatientSex: "F" })), "replaced");
  const after = await worklist.get(entry.id);
  assert.deepEqual([after.status, after.attributes.text("PatientSex")], ["STARTED", "F"]);

  await assert.rejects(worklist.import(file({ ...named, PatientID: "P2" })), /another PatientID/);
  const twice = { ScheduledProcedureStepID: "T", ScheduledProcedureStepSequence: [{}, { Modality: "MR" }] };
  await assert.rejects(worklist.import(file(twice)), { code: "CONFLICT" });
  await assert.rejects(worklist.import(writeDicom(image())), /it is an image/);
  await assert.rejects(worklist.import(new TextEncoder().encode("(0010,0010) PN [A]")), /dump2dcm/);
  await assert.rejects(worklist.import(file(named).subarray(0, -3)), { code: "INVALID_ENTRY" });
  assert.equal((await worklist.list()).length, 3);
});

onDatabases(
  "performed steps keep the state rules, and show on every entry that they refer to",
  async (place) => {
    const { worklist, steps } = await open(place);
    const entries = [await worklist.add(order()), await worklist.add(order())];
    const other = await worklist.add(order({ ScheduledProcedureStepID: "1", AccessionNumber: "1" }));
    const statuses = () =>
      Promise.all([...entries, other].map(async ({ id }) => (await worklist.get(id)).status));
    const create = (sopInstanceUid, attributes) => steps.create({ sopInstanceUid, attributes }, "CT1");
    const update = (sopInstanceUid, values) =>
      steps.update({ sopInstanceUid, attributes: new DataSet(values) });
    const status = (PerformedProcedureStepStatus) => ({ PerformedProcedureStepStatus });

    await assert.rejects(create("1.1", begun(entries, status("COMPLETED"))), { status: 0x0106 });
    await assert.rejects(create("1.1", begun(entries, status(undefined))), { status: 0x0120 });
    await assert.rejects(create("x", begun(entries)), { status: 0x0117 });
    await assert.rejects(update("1.1", {}), { status: 0x0112 });
    await create("1.1", begun([...entries, entries[0]], { PerformedProcedureStepDescription: "Schädel" }));
    await assert.rejects(create("1.1", begun([other])), { status: 0x0111 });
    const guess = [{ StudyInstanceUID: "1.2.3", ScheduledProcedureStepID: "1", AccessionNumber: "1" }];
    await create("1.2", begun([], { ScheduledStepAttributesSequence: guess }));
    assert.deepEqual(await statuses(), ["STARTED", "STARTED", "SCHEDULED"]);
    assert.deepEqual((await steps.list({ scheduled: false })).map((one) => one.sopInstanceUid), ["1.2"]);

    const PerformedSeriesSequence = [{ ProtocolName: "Голова", ReferencedImageSequence: [{}, {}] }];
    await update("1.1", {
      ...status("IN PROGRESS"),
      SpecificCharacterSet: "ISO_IR 144",
      PerformedSeriesSequence,
    });
    await assert.rejects(update("1.1", status("DONE")), { status: 0x0106 });
    await steps.update({
      sopInstanceUid: "1.1",
      attributes: begun([other], { ...status("COMPLETED"), PatientID: "P9" }),
    });
    await assert.rejects(update("1.1", status("IN PROGRESS")), { status: 0x0110, errorId: 0xa710 });
    assert.deepEqual(await statuses(), ["COMPLETED", "COMPLETED", "SCHEDULED"]);
    const step = await steps.get("1.1");
    assert.deepEqual([step.patientId, step.description, step.instances, step.entries.length], [
      "P1",
      "Schädel",
      2,
      2,
    ]);
    assert.deepEqual(toKeywords(step.attributes).PerformedSeriesSequence, PerformedSeriesSequence);
    assert.equal(await ids(worklist, {}), "P1");
    assert.equal(await ids(worklist, inStep({ ScheduledProcedureStepStatus: "COMPLETED" })), "P1,P1");

    await create("1.3", begun([entries[0], other]));
    const ends = await Promise.allSettled([1, 2].map(() => update("1.3", status("DISCONTINUED"))));
    assert.deepEqual(ends.map((end) => end.status).sort(), ["fulfilled", "rejected"]);
    assert.deepEqual(await statuses(), ["COMPLETED", "COMPLETED", "DISCONTINUED"]);
    const kept = await worklist.replace(other.id, order({ PatientSex: "O" }));
    assert.deepEqual([kept.status, kept.performedSteps.length], ["DISCONTINUED", 1]);
    await worklist.replace(other.id, order({ ScheduledProcedureStepStatus: "SCHEDULED" }));
    await steps.remove("1.1");
    assert.deepEqual(await statuses(), ["DISCONTINUED", "SCHEDULED", "SCHEDULED"]);
  },
);

onDatabases("an update keeps what it does not name, but gives no IDs to another patient", async (place) => {
  const { worklist } = await open(place);
  const values = {
    AccessionNumber: "A1",
    ScheduledStationAETitle: "CT1",
    ScheduledProcedureStepStartTime: "0930",
  };
  const { id, attributes } = await worklist.add(order({ ...values, PatientName: "Müller^Zoë" }));
  const before = toKeywords(attributes), [step] = before.ScheduledProcedureStepSequence;

  const arrived = await worklist.update(id, { ScheduledProcedureStepStatus: "ARRIVED" });
  assert.deepEqual([arrived.status, toKeywords(arrived.attributes)], ["ARRIVED", before]);
  const moved = await worklist.update(id, { PatientSex: "F", ...inStep({ Modality: "MR" }) });
  assert.deepEqual([moved.status, toKeywords(moved.attributes)], ["ARRIVED", {
    ...before,
    PatientSex: "F",
    RequestedProcedureDescription: "MR",
    ...inStep({ ...step, Modality: "MR", ScheduledProcedureStepDescription: "MR" }),
  }]);
  assert.equal((await worklist.update(id, { AccessionNumber: null })).attributes.text("AccessionNumber"), "");
  await assert.rejects(worklist.update(id, { PatientName: null }), { message: /PatientName .* is missing/ });
  await assert.rejects(worklist.update("nothing", {}), { code: "NOT_FOUND" });
  const other = await worklist.update(id, { PatientID: "OTHER" });
  assert.notEqual(other.attributes.text("StudyInstanceUID"), before.StudyInstanceUID);
});
