import { ATTRIBUTES } from "../data/attributes.ts";
import { DataSet } from "../data/data_set.ts";
import { findAttribute, implicitVr } from "../data/dictionary.ts";
import { VR_RULES } from "../data/vr.ts";
import { invalidSetting, nearest } from "../server/checks.ts";

function tagNamed(name: string, key: string): number {
  const digits = /^\(?([0-9a-f]{4}),?([0-9a-f]{4})\)?$/i.exec(name);
  const tag = digits ? parseInt(digits[1] + digits[2], 16) : findAttribute(name)?.tag;
  if (tag !== undefined) return tag;
  throw invalidSetting(
    "the key",
    key,
    `${name} is no DICOM keyword; the nearest is ${nearest(name, Object.keys(ATTRIBUTES))}`,
  );
}

/** An identifier from words such as `PatientName=Doe*`, `0010,0020=7`, `StudyDate` or `Sequence.Keyword=value`. */
export function parseKeys(keys: string[]): DataSet {
  const identifier = new DataSet();
  for (const key of keys) {
    const [path, ...rest] = key.split("=");
    const tags = path.split(".").map((name) => tagNamed(name, key));
    const tag = tags.pop()!;
    const value = rest.join("=");
    let dataSet = identifier;
    for (const sequence of tags) {
      const attribute = findAttribute(sequence);
      if (attribute && attribute.vr !== "SQ") {
        throw invalidSetting("the key", key, `${attribute.keyword} is no sequence`);
      }
      if (!dataSet.element(sequence)?.items?.length) dataSet.set(sequence, [new DataSet()], { vr: "SQ" });
      dataSet = dataSet.element(sequence)!.items![0];
    }
    const vr = implicitVr(tag) === "UN" ? "LO" : implicitVr(tag);
    try {
      dataSet.set(tag, value && VR_RULES[vr].kind === "number" ? value.split("\\") : value, { vr });
    } catch (error) {
      throw invalidSetting("the key", key, (error as Error).message);
    }
  }
  return identifier;
}
