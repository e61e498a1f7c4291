import assert from "node:assert/strict";
import { deflateRawSync } from "node:zlib";
import * as fc from "fast-check";
import { bytesOf, hex, image } from "../testdata/images.ts";
import { mutationOf } from "../testdata/mutations.ts";
import { concat } from "./bytes.ts";
import {
  DataSet,
  DicomError,
  encodeDataSet,
  parseDataSet,
  parseDataSetStream,
  readDicom,
  readDicomStream,
  toDicomJson,
  transcodeDataSet,
  TransferSyntax,
  writeDicom,
} from "./mod.ts";
import { encodingOf } from "./transfer_syntax.ts";

const {
  ExplicitVRLittleEndian: EXPLICIT,
  ImplicitVRLittleEndian: IMPLICIT,
  DeflatedExplicitVRLittleEndian: DEFLATED,
} = TransferSyntax;
const NATIVE = Object.values(TransferSyntax).filter((uid) => encodingOf(uid).native);
const PREAMBLE = `${"00".repeat(128)} 'DICM'`;
const SYNTAX = `0200 1000 'UI' 1400 '${EXPLICIT}' 00`;
const HEADER = `${PREAMBLE} 0200 0000 'UL' 0400 1c000000 ${SYNTAX}`;
const NAME = "1000 1000 'PN' 0400 'Doe '";
const ID = "1000 2000 'LO' 0200 '7 '";
const OPEN = "feff 00e0 ffffffff";
const CLOSE_ITEM = "feff 0de0 00000000";
const CLOSE = "feff dde0 00000000";

function pieces(bytes, size) {
  return Array.from(
    { length: Math.ceil(bytes.length / size) },
    (_, i) => bytes.slice(i * size, (i + 1) * size),
  );
}

for (
  const [what, text, warning] of [
    ["no header", NAME + ID, /no preamble/],
    ["no header, in implicit VR", "1000 1000 04000000 'Doe ' 1000 2000 02000000 '7 '", /no preamble/],
    ["no header, in big endian", "0010 0010 'PN' 0004 'Doe ' 0010 0020 'LO' 0002 '7 '", /no preamble/],
    ["a header without a preamble", SYNTAX + NAME + ID, /no preamble/],
    ["no group length", PREAMBLE + SYNTAX + NAME + ID, /absent or wrong/],
    [
      "a wrong group length",
      `${PREAMBLE} 0200 0000 'UL' 0400 ff000000 ${SYNTAX} ${NAME} ${ID}`,
      /absent or wrong/,
    ],
    [
      "an implicit header",
      `${PREAMBLE} 0200 0000 04000000 1c000000 0200 1000 14000000 '${EXPLICIT}' 00 ${NAME} ${ID}`,
      /read as implicit/,
    ],
    [
      "an implicit data set that promises VRs",
      `${HEADER} 1000 1000 04000000 'Doe ' 1000 2000 02000000 '7 '`,
      /read as implicit/,
    ],
    [
      "an explicit data set that promises none",
      `${PREAMBLE} 0200 1000 'UI' 1200 '${IMPLICIT}' 00 ${NAME} ${ID}`,
      /read as explicit/,
    ],
    ["one stray implicit element", `${HEADER} ${NAME} 1000 2000 02000000 '7 '`, /PatientID.*has no VR/],
    [
      "an implicit item in which a length spells a VR",
      `${HEADER} 0800 1011 'SQ' 0000 ffffffff ${OPEN} 0800 5011 02000000 '1' 00 0900 0110 'LO' 0000 ${
        "00".repeat(0x4f4c)
      } ${CLOSE_ITEM} ${CLOSE} ${NAME} ${ID}`,
      /read as implicit/,
    ],
    ["an odd length", `${HEADER} 1000 1000 'PN' 0300 'Doe' ${ID}`, /odd length 3/],
    ["elements out of order", HEADER + ID + NAME, /out of order/],
    ["an element twice", HEADER + NAME + "1000 1000 'PN' 0200 'X '" + ID, /twice/],
    ...[
      ["an item that is not closed", `ffffffff ${OPEN} ${ID} ${CLOSE}`, /not closed/],
      [
        "an item with a length and a delimiter",
        `1a000000 feff 00e0 12000000 ${ID} ${CLOSE_ITEM}`,
        /a length was given/,
      ],
      ["a sequence with a length and a delimiter", `08000000 ${CLOSE}`, /a length was given/],
      [
        "delimiters that have lengths",
        `ffffffff ${OPEN} feff 0de0 04000000 feff dde0 ffffffff`,
        /the length 4,/,
      ],
    ].map((
      [what, value, warning],
    ) => [what, `${HEADER} 0800 1011 'SQ' 0000 ${value} ${NAME} ${ID}`, warning]),
    ["zeros at the end", HEADER + NAME + ID + "00".repeat(21), /21 zero bytes/],
  ]
) {
  Deno.test(`a file with ${what} is read with a warning, and written back as it was or mended`, async () => {
    const bytes = hex(text);
    const values = ({ dataSet }) => [dataSet.get("PatientName"), dataSet.get("PatientID")];
    for (const file of [readDicom(bytes), await readDicomStream(pieces(bytes, 1))]) {
      assert.deepEqual(values(file), ["Doe", "7"]);
      assert.match(file.warnings.map(({ message }) => message).join("\n"), warning);
      assert.deepEqual(writeDicom(file), bytes);
      const mended = readDicom(writeDicom(file, { normalize: true }));
      assert.deepEqual([values(mended), mended.warnings], [["Doe", "7"], []]);
      file.dataSet.set("AccessionNumber", "A").set("PatientID", "89");
      assert.deepEqual(values(readDicom(writeDicom(file))), ["Doe", "89"]);
    }
  });
}

Deno.test("UN is read by the dictionary, and as an implicit sequence if it has no length", () => {
  const bytes = hex(`${HEADER} 0800 1011 'UN' 0000 14000000 feff 00e0 0c000000 1000 1000 04000000 'Ann '
    0900 0110 'UN' 0000 ffffffff ${OPEN} 1000 1000 04000000 'Bea ' ${CLOSE_ITEM} ${CLOSE} 2800 1000 'UN' 0000 02000000 0002`);
  const file = readDicom(bytes);
  const { dataSet } = file;
  assert.deepEqual([0x00081110, 0x00091001].map((tag) => dataSet.element(tag).items[0].get("PatientName")), [
    "Ann",
    "Bea",
  ]);
  assert.deepEqual([dataSet.get("Rows"), file.warnings, writeDicom(file)], [512, [], bytes]);
});

Deno.test("a value past 64 KB travels as UN in explicit VR, and keeps its meaning", () => {
  const DVHData = Array.from({ length: 20_000 }, (_, i) => i / 2);
  const SelectorUSValue = Array(40_000).fill(258);
  for (const transferSyntax of NATIVE) {
    const { dataSet } = readDicom(writeDicom(new DataSet({ DVHData, SelectorUSValue }), { transferSyntax }));
    assert.deepEqual([dataSet.get("DVHData"), dataSet.get("SelectorUSValue")], [DVHData, SelectorUSValue]);
  }
});

Deno.test("a deflated data set is written even, and read with or without its pad byte", async () => {
  const parities = new Set();
  for (const PatientID of ["1", "123", "1111111111", "abcabcabcx", "aaaaaaaaab", "abababababab"]) {
    const dataSet = new DataSet({ PatientID });
    const bare = deflateRawSync(encodeDataSet(dataSet, { transferSyntax: EXPLICIT }));
    parities.add(bare.length % 2);
    const written = encodeDataSet(dataSet, { transferSyntax: DEFLATED });
    assert.equal(written.length % 2, 0);
    for (const bytes of [bare, written]) {
      assert.equal(
        (await parseDataSetStream(pieces(bytes, 1), { transferSyntax: DEFLATED })).get("PatientID"),
        PatientID,
      );
    }
    await assert.rejects(parseDataSetStream([bare.subarray(0, -2)], { transferSyntax: DEFLATED }), {
      code: "TRUNCATED",
    });
  }
  assert.equal(parities.size, 2);
});

Deno.test("what cannot be read gives the tag and the offset", () => {
  const start = hex(HEADER).length;
  for (
    const [code, tag, offset, text] of [
      ["TRUNCATED", 0x00100020, 12, `${NAME} 1000 2000 'LO' 0800 '7 '`],
      ["TRUNCATED", undefined, 12, `${NAME} 1000 20`],
      ["TRUNCATED", 0x00081110, 32, `0800 1011 'SQ' 0000 ffffffff ${OPEN} ${NAME}`],
      [
        "TRUNCATED",
        0x7fe00010,
        20,
        "e07f 1000 'OB' 0000 ffffffff feff 00e0 00000000 feff 00e0 08000000 0102",
      ],
      ["MALFORMED", 0x00100010, 20, `0800 1011 'SQ' 0000 14000000 feff 00e0 0a000000 ${NAME}`],
      ["MALFORMED", 0x00100010, 12, `0800 1011 'SQ' 0000 ffffffff ${NAME}`],
      ["MALFORMED", 0xfffee000, 12, NAME + OPEN],
      ["MALFORMED", 0x0040a160, 0, "4000 60a1 'UT' 0000 ffffffff"],
    ]
  ) {
    assert.throws(() => readDicom(hex(HEADER + text)), {
      name: "DicomError",
      code,
      tag,
      offset: start + offset,
    }, text);
  }
  for (
    const text of [
      "",
      "'Dear colleague, this is a letter'",
      "89 'PNG' 0d0a1a0a 0000000d 'IHDR'",
      "00".repeat(300),
    ]
  ) {
    assert.throws(() => readDicom(hex(text)), { code: "NOT_DICOM" });
  }
});

Deno.test("input past a limit is refused before the rest is read", async () => {
  const refused = async (chunk, options, message) => {
    let read = 0;
    function* endless() {
      while (++read) yield chunk;
    }
    await assert.rejects(parseDataSetStream(endless(), { transferSyntax: EXPLICIT, ...options }), {
      code: "LIMIT_EXCEEDED",
      message,
    });
    assert(read <= 101);
  };
  await refused(hex(`0800 1011 'SQ' 0000 ffffffff ${OPEN}`), {}, /deeper than the limit of 64/);
  await refused(hex("4000 60a1 'UT' 0000 00000020"), {}, /limit of 268435456 bytes/);
  await refused(hex(NAME), { limits: { elements: 100 } }, /limit of 100 elements/);
  const bomb = encodeDataSet(new DataSet({ PixelData: new Uint8Array(1 << 20) }), {
    transferSyntax: DEFLATED,
  });
  const options = { transferSyntax: DEFLATED, limits: { inflatedSize: 1 << 16 } };
  await refused(bomb, options, /limit of 65536 bytes/);
  assert.throws(() => parseDataSet(bomb, options), { code: "LIMIT_EXCEEDED" });
});

Deno.test("lengths and offsets past 2 GiB and 4 GiB stay right", async () => {
  const block = new Uint8Array(1 << 26);
  function* huge() {
    for (const tag of ["4200 1100", "e07f 1000"]) {
      yield hex(`${tag} 'OB' 0000 000000c0`);
      for (let i = 0; i < 48; i++) yield block;
    }
    yield hex("fcff fcff 'OB' 0000 00080000" + "00".repeat(2048));
  }
  const dataSet = await parseDataSetStream(huge(), { transferSyntax: EXPLICIT, skipBulkData: true });
  assert.deepEqual(dataSet.element("PixelData").skipped, { offset: 3 * 2 ** 30 + 24, length: 3 * 2 ** 30 });
  assert.equal(dataSet.element(0xfffcfffc).skipped.offset, 6 * 2 ** 30 + 36);
});

const text = fc.string({ unit: "grapheme", minLength: 1 }).filter((value) => !/[\\=]|^\s|\s$/.test(value));
const { values: anyValues } = fc.letrec((tie) => ({
  values: fc.record({
    SpecificCharacterSet: fc.constantFrom("ISO_IR 100", "ISO_IR 192", "\\ISO 2022 IR 87", "ISO_IR 13", "GBK"),
    PatientName: fc.oneof(text, fc.constantFrom("é", "山田^太郎", "ｱ~")),
    AdmittingDiagnosesDescription: fc.array(text, { minLength: 1, maxLength: 3 }),
    PatientID: fc.constant(null),
    Rows: fc.nat(65535),
    SelectorSLValue: fc.array(fc.integer(), { minLength: 1 }),
    SelectorFDValue: fc.array(fc.double({ noNaN: true }).map((value) => value + 0), { minLength: 1 }),
    SelectorATValue: fc.array(fc.integer({ min: 0, max: 2 ** 32 - 1 }), { minLength: 1 }),
    SelectorSVValue: fc.array(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), { minLength: 1 }),
    FloatPixelData: fc.integer({ min: 1, max: 400 }).map((length) =>
      new Uint8Array(length * 4).map((_, i) => i)
    ),
    ContentSequence: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie("values"), { maxLength: 2 })),
  }, { requiredKeys: [] }),
}));

function assertHolds(dataSet, { SpecificCharacterSet: _, ContentSequence: items, ...values }) {
  for (const [keyword, value] of Object.entries(values)) {
    assert.deepEqual(dataSet.get(keyword) ?? null, value, keyword);
  }
  assert.equal(dataSet.get("ContentSequence")?.length, items?.length);
  items?.forEach((item, i) => assertHolds(dataSet.get("ContentSequence")[i], item));
}

Deno.test("any data set survives any syntax, any split and any conversion", async () => {
  const syntax = fc.constantFrom(...NATIVE);
  await fc.assert(
    fc.asyncProperty(
      anyValues,
      syntax,
      syntax,
      fc.integer({ min: 1, max: 200 }),
      async (values, from, to, size) => {
        const bytes = encodeDataSet(new DataSet(values), { transferSyntax: from });
        assertHolds(await parseDataSetStream(pieces(bytes, size), { transferSyntax: from }), values);
        assert.deepEqual(
          encodeDataSet(parseDataSet(bytes, { transferSyntax: from }), { transferSyntax: from }),
          bytes,
        );
        const converted = await bytesOf(await transcodeDataSet(() => pieces(bytes, size), { from, to }));
        assertHolds(parseDataSet(converted, { transferSyntax: to }), values);
      },
    ),
    { seed: 3, numRuns: 200 },
  );
});

Deno.test("a damaged file gives a data set or a coded error, the same whole and in pieces", async () => {
  const nested = image({
    SpecificCharacterSet: "\\ISO 2022 IR 87",
    PatientName: "山田",
    ContentSequence: [{ ContentSequence: [{ Rows: 1 }] }, {}],
  });
  const samples = [
    ...NATIVE.map((transferSyntax) => writeDicom(nested, { transferSyntax }).subarray(128)),
    writeDicom(image().setFragments([hex(""), hex("0102")]), { transferSyntax: TransferSyntax.RLELossless })
      .subarray(128),
    hex(
      `0800 1011 'SQ' 0000 ffffffff ${OPEN} ${NAME} ${CLOSE_ITEM} ${CLOSE} 0900 0110 'UN' 0000 ffffffff ${OPEN} ${CLOSE_ITEM} ${CLOSE} ${ID}`,
    ),
  ];
  const outcome = async (read) => {
    try {
      const file = await read();
      writeDicom(file);
      return toDicomJson(file.dataSet);
    } catch (error) {
      assert(error instanceof DicomError, error);
      return "error";
    }
  };
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(mutationOf(samples), async (bytes) => {
      const whole = await outcome(() => readDicom(bytes));
      assert.deepEqual(await outcome(() => readDicomStream(pieces(concat([bytes]), 7))), whole);
      seen.add(typeof whole);
    }),
    { seed: 4, numRuns: 4000 },
  );
  assert.equal(seen.size, 2);
});

Deno.test("an item that was not closed is closed when another is put after it", () => {
  const file = readDicom(hex(`${HEADER} 0800 1011 'SQ' 0000 ffffffff ${OPEN} ${ID} ${CLOSE}`));
  file.dataSet.get("ReferencedStudySequence").push(new DataSet({ PatientID: "8" }));
  const items = readDicom(writeDicom(file)).dataSet.get("ReferencedStudySequence");
  assert.deepEqual(items.map((item) => item.get("PatientID")), ["7", "8"]);
});

Deno.test("a character set counts for what stands before it, and the first of two counts", () => {
  const name = "1000 1000 'PN' 0200 bbee";
  const cyrillic = "0800 0500 'CS' 0a00 'ISO_IR 144'";
  const records = `0400 2012 'SQ' 0000 ffffffff ${OPEN} ${name} ${CLOSE_ITEM} ${CLOSE}`;
  for (
    const text of [
      name + cyrillic,
      `${cyrillic} 0800 0500 'CS' 0a00 'ISO_IR 100' ${name}`,
      records + cyrillic,
    ]
  ) {
    const file = readDicom(hex(HEADER + text));
    const [holder] = file.dataSet.get("DirectoryRecordSequence") ?? [file.dataSet];
    assert.deepEqual([holder.get("PatientName"), writeDicom(file)], ["Лю", hex(HEADER + text)]);
  }
});

Deno.test("text that is not the UTF-8 that it is declared as gives a warning", () => {
  const warnings = (name) =>
    readDicom(hex(`${HEADER} 0800 0500 'CS' 0a00 'ISO_IR 192' 1000 1000 'PN' 0200 ${name}`)).warnings;
  assert.deepEqual(warnings("c3bc"), []);
  assert.match(warnings("4dfc")[0].message, /PatientName.* is not the UTF-8/);
});

Deno.test("an element with too many values to hold is refused, and can still be copied", () => {
  for (const [tag, byte, length] of [["0630 5000", 0x5c, 5_000_000], ["7200 7a00", 0, 10_000_002]]) {
    const bytes = new Uint8Array(8 + length).fill(byte);
    bytes.set(hex(tag));
    new DataView(bytes.buffer).setUint32(4, length, true);
    const dataSet = parseDataSet(bytes, { transferSyntax: IMPLICIT });
    assert.throws(() => toDicomJson(dataSet), { code: "LIMIT_EXCEEDED", message: /5000000 values/ });
    assert.equal(encodeDataSet(dataSet, { transferSyntax: IMPLICIT }).length, bytes.length);
  }
});

Deno.test("delete() removes a tag that stands a million times", () => {
  const element = hex(ID);
  const bytes = new Uint8Array(1e6 * element.length).map((_, i) => element[i % element.length]);
  const dataSet = parseDataSet(bytes, { transferSyntax: EXPLICIT });
  assert.deepEqual([dataSet.delete("PatientID"), dataSet.size], [true, 0]);
});
