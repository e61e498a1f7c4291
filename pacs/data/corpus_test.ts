import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { needs, startProcess, tempDir } from "#testing";
import { corpusBytes, corpusNames, corpusPath } from "../testdata/corpus.ts";
import { concat } from "./bytes.ts";
import {
  encodeDataSet,
  fromDicomJson,
  readDicom,
  readDicomStream,
  toDicomJson,
  transcodeDataSet,
  TransferSyntax,
  writeDicom,
} from "./mod.ts";
import { encodingOf } from "./transfer_syntax.ts";

const test = needs("corpus");
const NATIVE = Object.values(TransferSyntax).filter((uid) => encodingOf(uid).native);
const withoutBinary = (dataSet) => toDicomJson(dataSet, { bulkData: () => null });

/** Leaves out what the corpus's README says its JSON does in its own way. */
function comparable(json, ours) {
  return Object.fromEntries(
    Object.entries(json).flatMap(([key, { vr, Value }]) => {
      if (key.endsWith("0000") || key === "00080005") return [];
      if (ours[key]?.vr === "UN" || (key === "7FE00010" && ours[key].vr === "OB")) return [[key, "binary"]];
      const values = (Value ?? []).map((value, i) => {
        if (vr === "SQ") return comparable(value, ours[key]?.Value?.[i] ?? {});
        if (vr === "PN" && value) return Object.values(value).filter(Boolean).join("=");
        return typeof value === "string" ? value.trim() : value ?? "";
      });
      return [[key, { vr, values }]];
    }),
  );
}

test("every file reads as pydicom reads it", () => {
  let compared = 0;
  for (const name of corpusNames()) {
    const path = corpusPath(name.replace(/dcm$/, "json"));
    if (!existsSync(path)) continue;
    const ours = withoutBinary(readDicom(corpusBytes(name)).dataSet);
    assert.deepEqual(comparable(ours, ours), comparable(JSON.parse(Deno.readTextFileSync(path)), ours), name);
    compared++;
  }
  assert(compared > 60);
});

test("broken files give errors that name the cause and the place", () => {
  const cut = corpusBytes("MR_truncated.dcm");
  assert.throws(() => readDicom(cut), {
    code: "TRUNCATED",
    tag: 0x7fe00010,
    message: RegExp(`ends at offset ${cut.length}`),
  });
  assert.throws(() => readDicom(corpusBytes("no_meta.dcm")), { code: "NOT_DICOM", message: /1 stray byte/ });
});

test("an invalid number stays text", () => {
  const { dataSet } = readDicom(corpusBytes("badVR.dcm"));
  assert.equal(dataSet.text("NumberOfFrames"), "1A");
  assert.deepEqual(toDicomJson(dataSet)["00280008"].Value, ["1A"]);
});

test("reading then writing changes no byte", () => {
  for (const name of corpusNames()) {
    assert.deepEqual(writeDicom(readDicom(corpusBytes(name))), corpusBytes(name), name);
  }
});

test("an edit in another script leaves every other value as it was", () => {
  for (const name of corpusNames()) {
    const file = readDicom(corpusBytes(name));
    file.dataSet.set("PatientComments", "Ελληνικά и 한글");
    const written = withoutBinary(readDicom(writeDicom(file)).dataSet);
    const expected = withoutBinary(file.dataSet);
    assert.deepEqual(written, { ...expected, "00080005": { vr: "CS", Value: ["ISO_IR 192"] } }, name);
  }
});

test("a file reads the same in pieces of any size", async () => {
  for (const name of corpusNames()) {
    const bytes = corpusBytes(name);
    const size = bytes.length < 4000 ? 1 : 61;
    const pieces = Array.from(
      { length: Math.ceil(bytes.length / size) },
      (_, i) => bytes.slice(i * size, (i + 1) * size),
    );
    const whole = readDicom(bytes);
    const streamed = await readDicomStream(pieces);
    assert.deepEqual([toDicomJson(streamed.dataSet), streamed.warnings], [
      toDicomJson(whole.dataSet),
      whole.warnings,
    ], name);
  }
});

test("DICOM JSON makes the round trip", () => {
  for (const name of corpusNames()) {
    const { dataSet, transferSyntax } = readDicom(corpusBytes(name));
    const json = toDicomJson(dataSet);
    const syntax = encodingOf(transferSyntax).native ? undefined : transferSyntax;
    const back = readDicom(
      writeDicom(fromDicomJson(JSON.parse(JSON.stringify(json))), { transferSyntax: syntax }),
    );
    assert.deepEqual(toDicomJson(back.dataSet), json, name);
  }
});

test("converting as a stream gives what converting in memory gives", async () => {
  for (const name of corpusNames()) {
    const bytes = corpusBytes(name);
    const { dataSet, dataSetOffset, transferSyntax: from } = readDicom(bytes);
    for (const to of encodingOf(from).native ? NATIVE : [from]) {
      const stream = await transcodeDataSet(() => [bytes.subarray(dataSetOffset)], { from, to });
      const streamed = concat(await Array.fromAsync(stream));
      const whole = encodeDataSet(dataSet, { transferSyntax: to, normalize: true });
      const plain = (bytes) =>
        encodingOf(to).deflated ? process.getBuiltinModule("zlib").inflateRawSync(bytes) : bytes;
      assert.deepEqual(plain(streamed), plain(whole), `${name} to ${to}`);
      assert.equal(streamed.length % 2, 0);
    }
  }
});

needs("corpus", "dcmdump", "dcmconv")(
  "DCMTK finds the same values in each syntax that we write",
  async () => {
    using folder = tempDir();
    const paths = [];
    for (
      const name of [
        "CT_small",
        "MR_small_bigendian",
        "rtplan",
        "reportsi",
        "image_dfl",
        "chrH31",
        "liver_1frame",
      ]
    ) {
      const file = readDicom(corpusBytes(`${name}.dcm`));
      for (const transferSyntax of NATIVE) {
        const path = `${folder.path}/${paths.length}.dcm`;
        paths.push(path);
        Deno.writeFileSync(path, writeDicom(file, { transferSyntax }));
        await using convert = startProcess(["dcmconv", "+te", path, `${path}.back`]);
        assert((await convert.status).success, convert.output);
        const back = readDicom(Deno.readFileSync(`${path}.back`)).dataSet;
        const standard = (dataSet) =>
          Object.entries(withoutBinary(dataSet)).filter(([key, { vr }]) =>
            !(parseInt(key[3], 16) % 2) && vr[0] !== "O"
          );
        assert.deepEqual(standard(back), standard(file.dataSet), `${name} as ${transferSyntax}`);
        assert.deepEqual(back.get("PixelData"), file.dataSet.get("PixelData"));
      }
    }
    await using dump = startProcess(["dcmdump", ...paths]);
    assert((await dump.status).success);
    assert.equal(dump.stderr, "");
  },
);
