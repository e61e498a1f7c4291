import assert from "node:assert/strict";
import * as fc from "fast-check";
import { DataSet, encodeDataSet, readDicom, TransferSyntax } from "./mod.ts";
import { encodeFileHeader } from "./file_header.ts";
import { encodeShortGroup } from "./short_group.ts";

Deno.test("a short group has the bytes that the general writer gives", () => {
  const element = fc.oneof(
    fc.tuple(fc.constant("US"), fc.nat(65535)),
    fc.tuple(fc.constant("OB"), fc.uint8Array()),
    fc.tuple(fc.constantFrom("UI", "AE", "SH", "LO"), fc.string({ unit: "binary" })),
  );
  fc.assert(
    fc.property(fc.array(element), fc.constantFrom(0, 2), fc.boolean(), (values, group, explicit) => {
      const elements = values.map((value, i) => [0x100 * i + 1, ...value]);
      const dataSet = new DataSet().set(group << 16, 0, { vr: "UL" });
      for (const [number, vr, value] of elements) {
        dataSet.set(
          group << 16 | number,
          typeof value === "string" ? value.replace(/[^\x20-\x5b\x5d-\x7e]/g, "?") : value,
          { vr },
        );
      }
      const transferSyntax = TransferSyntax[explicit ? "ExplicitVRLittleEndian" : "ImplicitVRLittleEndian"];
      assert.deepEqual(
        encodeShortGroup(elements, { group, explicit }),
        encodeDataSet(dataSet, { transferSyntax }),
      );
    }),
    { seed: 9, numRuns: 500 },
  );
});

Deno.test("a file's header stays readable whatever a peer calls its instance", () => {
  const header = encodeFileHeader({
    sopClassUid: "é\\",
    sopInstanceUid: "1".repeat(70_000),
    transferSyntax: TransferSyntax.RLELossless,
  });
  const { meta, warnings } = readDicom(header);
  assert.deepEqual([meta.text("MediaStorageSOPClassUID"), meta.text("TransferSyntaxUID"), warnings], [
    "??",
    TransferSyntax.RLELossless,
    [],
  ]);
});
