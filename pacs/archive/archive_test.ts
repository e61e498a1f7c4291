import assert from "node:assert/strict";
import { needs, tempDir } from "#testing";
import { DataSet, instanceFrom, readDicom, toDicomJson, TransferSyntax, writeDicom } from "../data/mod.ts";
import { openImage } from "../pixels/mod.ts";
import { onBackends, onOneBackend } from "../testdata/backends.ts";
import { corpusBytes, corpusNames } from "../testdata/corpus.ts";
import { counts, image, instance } from "../testdata/images.ts";
import { openArchive } from "./mod.ts";
import { openBlobStore } from "./open_blob_store.ts";

const json = (dataSet) =>
  (({ FFFCFFFC: _, ...rest }) => rest)(
    toDicomJson(dataSet, {
      bulkData: (element) => element.skipped || element.fragments ? "bulk" : undefined,
    }),
  );

async function assertMetadata(archive, bytes, label) {
  const { sopInstanceUid, studyInstanceUid } = await archive.store(await instanceFrom(bytes));
  const [{ dataSet }] = await Array.fromAsync(
    archive.metadata(await archive.retrieve({ SOPInstanceUID: sopInstanceUid }, { level: "IMAGE" })),
  );
  assert.deepEqual(json(dataSet), json(readDicom(bytes, { skipBulkData: true }).dataSet), label);
  await archive.delete({ StudyInstanceUID: studyInstanceUid });
}

onOneBackend("metadata is complete whatever stands before, in and after the pixels", async (place) => {
  await using archive = await place.open();
  for (
    const transferSyntax of [
      TransferSyntax.ImplicitVRLittleEndian,
      TransferSyntax.ExplicitVRBigEndian,
      TransferSyntax.DeflatedExplicitVRLittleEndian,
    ]
  ) {
    for (const size of [0, 1024, 1026, 1030, 100_000]) {
      for (
        const extra of [{}, { DataSetTrailingPadding: new Uint8Array(2000) }, {
          DigitalSignaturesSequence: [{ Rows: 1 }],
        }, { ImageComments: "x".repeat(60_000), TextValue: "y".repeat(9000) }]
      ) {
        await assertMetadata(
          archive,
          writeDicom(image({ PixelData: new Uint8Array(size), ...extra }), { transferSyntax }),
          `${transferSyntax} ${size} ${Object.keys(extra)}`,
        );
      }
    }
  }
});

needs("corpus")("the metadata of every public file is what the file holds", async () => {
  using folder = tempDir();
  await using archive = await openArchive(folder.path);
  for (
    const name of corpusNames().filter((name) => readDicom(corpusBytes(name)).dataSet.has("SOPInstanceUID"))
  ) await assertMetadata(archive, corpusBytes(name), name);
});

onBackends("metadata and other keys need no file, and a frame is read from its place", async (place) => {
  await using archive = await place.open();
  await archive.store(
    await instance({
      KVP: 80,
      Rows: 32,
      Columns: 32,
      NumberOfFrames: 2,
      PixelData: new Uint8Array(4096).fill(7, 2048),
    }),
  );
  const [stored] = await archive.retrieve({ StudyInstanceUID: "1.2.3" });
  assert.deepEqual(
    (await (await openImage(stored.file)).decodeFrame(1)).samples,
    new Uint16Array(1024).fill(0x0707),
  );
  await place.files.remove((await place.files.list())[0]);
  const [{ dataSet }] = await Array.fromAsync(
    archive.metadata(await archive.retrieve({ StudyInstanceUID: "1.2.3" })),
  );
  assert.deepEqual([dataSet.get("KVP"), await archive.count(new DataSet({ KVP: 80 }))], [80, 1]);
});

onBackends("a deletion frees the disk, spares the rest, and shows in the feed", async (place) => {
  const archive = await place.open();
  const watched = Array.fromAsync(archive.watch({ after: 0 }));
  const images = [{ SOPInstanceUID: "9.1" }, { SeriesInstanceUID: "1.2.3.2" }, {
    SeriesInstanceUID: "1.2.3.2",
  }, { StudyInstanceUID: "1.4" }];
  for (const values of [...images, images[0], { SOPInstanceUID: "9.1", Rows: 1 }]) {
    await archive.store(await instance(values));
  }
  await assert.rejects(archive.delete({ PatientID: "P1" }), { code: "INVALID_QUERY" });
  assert.equal(await archive.delete({ SeriesInstanceUID: "1.2.3.2" }, { level: "SERIES" }), 2);
  assert.deepEqual(await counts(archive), { studies: 2, series: 2, instances: 2, conflicts: 1 });
  assert.deepEqual([
    await archive.delete({ StudyInstanceUID: "1.2.3" }),
    await archive.delete({ StudyInstanceUID: "1.2.3" }),
  ], [1, 0]);
  const [left] = await archive.retrieve({ PatientID: "P1" }, { level: "PATIENT" });
  assert.deepEqual([await archive.statistics(), (await place.files.list("images")).length], [{
    studies: 1,
    series: 1,
    instances: 1,
    bytes: left.length,
    conflicts: 1,
    cursor: 7,
  }, 1]);

  const changes = await archive.changes();
  assert.deepEqual(
    changes.map(({ kind }) => kind).join(),
    "stored,stored,stored,stored,conflict,deleted,deleted",
  );
  assert.deepEqual(await archive.changes({ after: 5, limit: 1 }), [{
    ...changes[5],
    seriesInstanceUid: "1.2.3.2",
    sopInstanceUid: undefined,
  }]);
  for await (const change of archive.watch({ after: 6 })) if (change.cursor === 7) break;
  await archive.close();
  assert.deepEqual(await watched, changes);
});

onBackends(
  "a deletion that was cut short is finished at the next start, and nothing comes back",
  async (place) => {
    const { prototype } = (await openBlobStore(place.storage)).constructor, { purge } = prototype;
    const first = await place.open();
    await first.store(await instance());
    prototype.purge = () => Promise.reject(new Error("cut"));
    try {
      assert.equal(await first.delete({ StudyInstanceUID: "1.2.3" }), 1);
    } finally {
      prototype.purge = purge;
      await first.close();
    }
    await using archive = await place.open();
    assert.deepEqual([(await counts(archive)).instances, await place.files.list("images")], [0, []]);
  },
);
