import assert from "node:assert/strict";
import * as fc from "fast-check";
import { DataSet, SopClass } from "../data/mod.ts";
import { onDatabases, onOneBackend } from "../testdata/backends.ts";
import { counts, image, instance } from "../testdata/images.ts";
import { compileQuery } from "./matching/matcher.ts";

async function archiveOf(place, images) {
  const archive = await place.open();
  const receipts = await Promise.all(
    (await Promise.all(images.map((values) => instance(values)))).map((one) => archive.store(one)),
  );
  /** The matches, each as the values of the keys in their order, sorted. */
  const rows = async (level, keys) =>
    (await Array.fromAsync(archive.find(keys, { level }))).map((match) =>
      Object.keys(keys).map((keyword) => match.text(keyword)).join("|")
    ).sort();
  const uids = async (level, keys) =>
    (await archive.retrieve(keys, { level })).map((one) => one.sopInstanceUid).sort();
  return { archive, receipts, rows, uids };
}

const CLINIC = [
  { StudyInstanceUID: "1.1", SOPInstanceUID: "9.1", KVP: 120, ProcedureCodeSequence: [{ CodeValue: "Ж" }] },
  { StudyInstanceUID: "1.1", SOPInstanceUID: "9.2", KVP: 80, ProcedureCodeSequence: [{ CodeValue: "Ж" }] },
  {
    StudyInstanceUID: "1.1",
    SOPInstanceUID: "9.3",
    SeriesInstanceUID: "1.1.2",
    Modality: "SR",
    SOPClassUID: SopClass.BasicTextSRStorage,
    ProcedureCodeSequence: [{ CodeValue: "Ж" }],
  },
  { StudyInstanceUID: "1.2", SOPInstanceUID: "9.4", Modality: "MR", PatientName: "TEST^ONE^^" },
  {
    StudyInstanceUID: "1.3",
    SOPInstanceUID: "9.5",
    PatientID: "x'); drop table studies; --",
    PatientName: "Διονυσιος",
  },
];

onDatabases("modalities, classes and counts are derived at every level", async (place) => {
  const clinic = await archiveOf(place, CLINIC);
  assert.deepEqual(
    await clinic.rows("PATIENT", {
      PatientID: "P1",
      NumberOfPatientRelatedStudies: null,
      NumberOfPatientRelatedSeries: null,
      NumberOfPatientRelatedInstances: null,
    }),
    ["P1|2|3|4"],
  );
  assert.deepEqual(
    await clinic.rows("STUDY", {
      ModalitiesInStudy: "SR\\MR",
      NumberOfStudyRelatedSeries: null,
      NumberOfStudyRelatedInstances: null,
    }),
    ["CT\\SR|2|3", "MR|1|1"],
  );
  assert.deepEqual(await clinic.rows("STUDY", { SOPClassesInStudy: SopClass.BasicTextSRStorage }), [
    `${SopClass.CTImageStorage}\\${SopClass.BasicTextSRStorage}`,
  ]);
  assert.deepEqual(
    await clinic.rows("SERIES", {
      StudyInstanceUID: "1.1",
      Modality: null,
      NumberOfSeriesRelatedInstances: null,
    }),
    ["1.1|CT|2", "1.1|SR|1"],
  );
  assert.deepEqual(await clinic.rows("IMAGE", { SOPInstanceUID: "9.1\\9.5", Rows: 2, PatientID: null }), [
    "9.1|2|P1",
    `9.5|2|${CLINIC[4].PatientID}`,
  ]);
  assert.deepEqual(await counts(clinic.archive), { studies: 3, series: 4, instances: 5, conflicts: 0 });
});

onDatabases("keys of a lower level select what contains them", async (place) => {
  const clinic = await archiveOf(place, CLINIC);
  for (const keys of [{ Modality: "SR" }, { SeriesInstanceUID: "1.1.2" }, { SOPInstanceUID: "9.3" }]) {
    assert.deepEqual(await clinic.rows("STUDY", { StudyInstanceUID: null, ...keys }), ["1.1|"]);
  }
});

onDatabases("keys that are not indexed are matched and returned from the files", async (place) => {
  const clinic = await archiveOf(place, CLINIC);
  assert.deepEqual(await clinic.rows("IMAGE", { SOPInstanceUID: null, KVP: 80, SliceThickness: null }), [
    "9.2|80|",
  ]);
  const [study, ...others] = await Array.fromAsync(
    clinic.archive.find({ ProcedureCodeSequence: [{ CodeValue: "?" }] }),
  );
  assert.deepEqual([
    study.get("ProcedureCodeSequence")[0].get("CodeValue"),
    study.get("SpecificCharacterSet"),
    others,
  ], ["Ж", ["ISO_IR 192"], []]);
});

onDatabases(
  "an answer has its unique keys unasked, and declares a character set when it needs one",
  async (place) => {
    const clinic = await archiveOf(place, CLINIC);
    const texts = async (keys, level) =>
      [...(await Array.fromAsync(clinic.archive.find(keys, { level })))[0]].map((element) => element.text());
    assert.deepEqual(await texts({ PatientName: "διον*" }, "IMAGE"), [
      "ISO_IR 192",
      "9.5",
      "Διονυσιος",
      "1.3",
      "1.3.1",
    ]);
    assert.deepEqual(
      await texts({ PatientID: CLINIC[4].PatientID, SpecificCharacterSet: "ISO_IR 100" }, "STUDY"),
      [CLINIC[4].PatientID, "1.3"],
    );
  },
);

onDatabases("two people who share an ID or a study UID are flagged, and never merged", async (place) => {
  const clinic = await archiveOf(place, [{ SOPInstanceUID: "9.1", StudyInstanceUID: "1.1" }]);
  const warnings = async (values) => (await clinic.archive.store(await instance(values))).warnings.join();
  assert.equal(
    await warnings({
      SOPInstanceUID: "9.2",
      StudyInstanceUID: "1.2",
      IssuerOfPatientID: "NORTH",
      PatientName: "Other",
    }),
    "",
  );
  assert.match(
    await warnings({ SOPInstanceUID: "9.3", StudyInstanceUID: "1.3", PatientName: "Test^Two" }),
    /^The patient ID is known with another name/,
  );
  assert.match(
    await warnings({ SOPInstanceUID: "9.4", StudyInstanceUID: "1.1", PatientID: "P2" }),
    /^The study is known under another patient/,
  );
  assert.deepEqual(
    await clinic.rows("PATIENT", { PatientID: "P1", IssuerOfPatientID: null, PatientName: null }),
    ["P1|NORTH|Other", "P1||Test^One", "P1||Test^Two"],
  );
  assert.deepEqual(await clinic.rows("STUDY", { StudyInstanceUID: "1.1", PatientID: null }), [
    "1.1|P1",
    "1.1|P2",
  ]);
  assert.deepEqual(await clinic.uids("STUDY", { StudyInstanceUID: "1.1", PatientID: "P2" }), ["9.4"]);
  assert.deepEqual(await clinic.uids("PATIENT", { PatientID: "P1", IssuerOfPatientID: "NORTH" }), ["9.2"]);
  assert.deepEqual(await clinic.uids("PATIENT", { PatientID: "P1", PatientName: "Test^Two" }), ["9.3"]);
});

onDatabases(
  "a retrieval goes by its unique keys, and a missing one never means everything",
  async (place) => {
    const clinic = await archiveOf(place, CLINIC);
    assert.deepEqual(await clinic.uids("STUDY", { StudyInstanceUID: "1.2\\1.3" }), ["9.4", "9.5"]);
    assert.deepEqual(await clinic.uids("SERIES", { StudyInstanceUID: "1.1", SeriesInstanceUID: "1.1.1" }), [
      "9.1",
      "9.2",
    ]);
    assert.deepEqual(await clinic.uids("IMAGE", { StudyInstanceUID: "1.2", SOPInstanceUID: "9.1" }), []);
    for (
      const [level, keys] of [["STUDY", { AccessionNumber: "A" }], ["STUDY", { StudyInstanceUID: "*" }], [
        "SERIES",
        { StudyInstanceUID: "1.1", SeriesInstanceUID: null },
      ], ["PATIENT", { PatientID: "P?" }]]
    ) {
      await assert.rejects(clinic.uids(level, keys), {
        code: "INVALID_QUERY",
        message: RegExp(`^${level} level needs`),
      });
    }
  },
);

onOneBackend("a list longer than a page comes whole, each match once", async (place) => {
  const uids = Array.from({ length: 1100 }, (_, i) => `1.${1000 + i}`);
  const large = await archiveOf(place, []);
  for (let i = 0; i < uids.length; i += 50) {
    await Promise.all(
      uids.slice(i, i + 50).map(async (uid) =>
        large.archive.store(await instance({ StudyInstanceUID: uid }))
      ),
    );
  }
  for (const level of ["STUDY", "SERIES", "IMAGE"]) {
    assert.deepEqual(await large.rows(level, { StudyInstanceUID: null }), uids);
    assert.equal((await large.rows(level, { PatientID: "P*" })).length, uids.length);
  }
});

onDatabases("the index finds exactly what the matcher finds in the data sets", async (place) => {
  const text = (units, maxLength) => fc.string({ unit: fc.constantFrom(...units), maxLength });
  const date = fc.constantFrom("", "20200101", "2020.01.15", "202002", "20210101");
  const studies = Array.from(
    fc.sample(
      fc.record({
        PatientName: text([..."aAéÉß^=\\"], 4),
        PatientID: text([..."aAé%_\\"], 3),
        AccessionNumber: text([..."aA%"], 2),
        StudyDate: date,
      }),
      { seed: 7, numRuns: 150 },
    ),
  )
    .map((values, i) => ({ ...values, StudyInstanceUID: `1.${i}` }));
  const all = await archiveOf(place, studies);
  const keys = fc.oneof(
    fc.record({ PatientName: text([..."aÉß^=*?\\"], 4) }),
    fc.record({ PatientID: text([..."aAé%*?\\"], 3) }),
    fc.record({
      AccessionNumber: text([..."a%*?"], 2),
      StudyDate: fc.oneof(date, fc.tuple(date, date).map((ends) => ends.join("-"))),
    }),
  );
  await fc.assert(
    fc.asyncProperty(keys, async (keys) => {
      const match = compileQuery([...new DataSet(keys)]);
      const found = await Array.fromAsync(all.archive.find(keys), (study) => study.get("StudyInstanceUID"));
      assert.deepEqual(
        found.sort(),
        studies.filter((values) => match(image(values))).map((values) => values.StudyInstanceUID).sort(),
      );
    }),
    { seed: 8, numRuns: 300 },
  );
});

onDatabases("pages of studies are newest first, miss none, and add up to the count", async (place) => {
  const studies = Array.from(
    { length: 12 },
    (_, i) => ({
      StudyInstanceUID: `1.${i}`,
      StudyDate: ["20240101", "", "2023.05.05"][i % 3],
      StudyTime: i < 6 ? "12" : "0930",
      KVP: 80,
      PatientName: i % 2 ? "Müller-Lüdenscheid^Anna" : "Other",
    }),
  );
  const all = await archiveOf(place, []);
  for (const values of studies) await all.archive.store(await instance(values));
  const odd = [3, 9, 5, 11, 7, 1];
  for (
    const [keys, order, fuzzy] of [
      [{}, [3, 0, 9, 6, 5, 2, 11, 8, 10, 7, 4, 1]],
      [{ StudyDate: "20230505-20240101" }, [3, 0, 9, 6, 5, 2, 11, 8]],
      [{ PatientName: "müller*", KVP: 80 }, odd],
      [{ PatientName: "anna luden" }, odd, true],
      [{ PatientName: "anna luden" }, []],
    ]
  ) {
    const found = [];
    for (const offset of [0, 5, 10]) {
      found.push(
        ...await Array.fromAsync(
          all.archive.find(keys, { offset, limit: 5, fuzzy }),
          (study) => Number(study.get("StudyInstanceUID").slice(2)),
        ),
      );
    }
    assert.deepEqual([found, await all.archive.count(keys, { fuzzy })], [order, order.length]);
  }
  await assert.rejects(Array.fromAsync(all.archive.find({}, { limit: -1 })), { code: "INVALID_QUERY" });
});
