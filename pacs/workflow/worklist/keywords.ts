import { ATTRIBUTES } from "../../data/attributes.ts";
import { DataSet, type Input } from "../../data/data_set.ts";
import { findAttribute, tagDigits } from "../../data/dictionary.ts";
import type { Element } from "../../data/element.ts";
import { DicomError } from "../../data/errors.ts";
import { fromDicomJson, jsonValues, toDicomJson } from "../../data/json.ts";
import { CHARACTER_SET } from "../../data/tags.ts";
import { VR_RULES } from "../../data/vr.ts";
import { invalidEntry } from "./errors.ts";

// Data sets as people write them in JSON: values by keyword. What has no keyword stands as in DICOM JSON.

const MAX_DEPTH = 16;

function unknownKeyword(name: string): Error {
  const plain = name.replace(/[^a-z0-9]/gi, "").toLowerCase();
  const meant = Object.keys(ATTRIBUTES).find((keyword) => keyword.toLowerCase() === plain);
  return invalidEntry(
    `${JSON.stringify(name.slice(0, 64))} is no DICOM keyword${meant ? `; write ${meant}` : ""}`,
  );
}

function build(json: unknown, { name, depth }: { name: string; depth: number }): DataSet {
  if (json instanceof DataSet) return json;
  if (typeof json !== "object" || json === null || Array.isArray(json)) {
    throw invalidEntry(`${name} must be an object of DICOM keywords`);
  }
  if (depth > MAX_DEPTH) throw invalidEntry(`${name} nests deeper than ${MAX_DEPTH} sequences`);
  const dataSet = new DataSet();
  for (const [key, value] of Object.entries(json)) {
    if (value === undefined) continue;
    if (/^[0-9a-f]{8}$/i.test(key)) {
      for (const element of fromDicomJson({ [key]: value })) dataSet.add(element);
      continue;
    }
    const attribute = findAttribute(key);
    if (!attribute) throw unknownKeyword(key);
    const inner = { name: `an item of ${key}`, depth: depth + 1 };
    dataSet.set(
      attribute.tag,
      attribute.vr === "SQ" && value ? [value].flat().map((item) => build(item, inner)) : value as Input,
    );
  }
  return dataSet;
}

export function fromKeywords(json: unknown): DataSet {
  try {
    return build(json, { name: "it", depth: 0 });
  } catch (cause) {
    if (!(cause instanceof DicomError)) throw cause;
    throw invalidEntry(cause.message.replace(/^Cannot (set )?/, (_, set) => set ? "" : "cannot "), { cause });
  }
}

function plainValue(element: Element, multiple: boolean): unknown {
  if (element.items) return element.items.map(toKeywords);
  const values = VR_RULES[element.vr].kind === "text" ? element.strings() : jsonValues(element);
  return multiple || values.length > 1 ? values : values[0] ?? null;
}

/** An attribute that may have several values gives an array, and an empty one that may not gives `null`. */
export function toKeywords(dataSet: DataSet): Record<string, unknown> {
  const json: Record<string, unknown> = {};
  for (const element of dataSet) {
    const { tag, vr } = element;
    if (tag === CHARACTER_SET || (tag & 0xffff) === 0) continue;
    const attribute = findAttribute(tag);
    if (attribute?.tag === tag && attribute.vr === vr && vr !== "AT" && VR_RULES[vr].kind !== "bytes") {
      json[attribute.keyword] = plainValue(element, attribute.vm !== "1");
    } else json[tagDigits(tag)] = toDicomJson(new DataSet().add(element))[tagDigits(tag)];
  }
  return json;
}

/** An entry or a performed step as the API and the command line show it. */
export function withKeywords(record: { attributes: DataSet }): Record<string, unknown> {
  return { ...record, attributes: toKeywords(record.attributes) };
}
