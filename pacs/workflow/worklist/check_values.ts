import { DataSet } from "../../data/data_set.ts";
import { describeTag, findAttribute } from "../../data/dictionary.ts";
import { DECIMAL, type Element } from "../../data/element.ts";
import { CHARACTER_SET } from "../../data/tags.ts";
import { isValidUid } from "../../data/uid.ts";
import { type Vr, VR_RULES } from "../../data/vr.ts";
import { invalidEntry } from "./errors.ts";

// A device that meets a value which breaks its VR may drop the entry, or the whole list, without a word.

function isDate(text: string): boolean {
  const iso = text.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3");
  return iso !== text && new Date(iso).toJSON()?.startsWith(iso) === true;
}

const TIME = /^([01]\d|2[0-3])([0-5]\d(([0-5]\d|60)(\.\d{1,6})?)?)?$/;

/** PS3.5 table 6.2-1 */
const FORMS: Partial<Record<Vr, [test: (value: string) => boolean, wanted: string]>> = {
  AE: [(value) => /^[ -~]+$/.test(value), "an AE title in ASCII"],
  AS: [(value) => /^\d{3}[DWMY]$/.test(value), "an age such as 045Y"],
  CS: [(value) => /^[A-Z0-9 _]+$/.test(value), "capitals, digits, spaces and underscores"],
  DA: [isDate, "a date that exists, as YYYYMMDD or YYYY-MM-DD"],
  DS: [(value) => DECIMAL.test(value), "a number"],
  DT: [(value) => /^(\d{4}(\d\d){0,4}|\d{14}(\.\d{1,6})?)([+-]\d{4})?$/.test(value), "YYYYMMDDHHMMSS"],
  IS: [(value) => /^[+-]?\d+$/.test(value) && Math.abs(Number(value)) < 2 ** 31, "a whole number"],
  PN: [
    (value) =>
      value.split("=").every((group, i) => i < 3 && [...group].length <= 64 && group.split("^").length <= 5),
    "a name such as Family^Given, of at most 5 parts and 64 characters",
  ],
  TM: [(value) => TIME.test(value), "a time of day, as HHMMSS or HH:MM:SS"],
  UI: [isValidUid, "a UID: numbers with dots between them and no leading zeros, up to 64 characters"],
};
const LENGTHS: Partial<Record<Vr, number>> = { AE: 16, CS: 16, DS: 16, SH: 16, LO: 64, ST: 1024, LT: 10_240 };
const ENUMERATED = new Map([[0x00100040, ["M", "F", "O"]], [0x001021c0, ["1", "2", "3", "4"]]]);

/** Dates and times may be written as in ISO 8601, or as before DICOM 3.0. */
function standardForm(value: string, vr: Vr): string {
  if (vr === "DA") return value.replace(/^(\d{4})([-.])(\d\d)\2(\d\d)$/, "$1$3$4");
  return vr === "TM" && /^\d\d(:\d\d)+(\.\d+)?$/.test(value) ? value.replaceAll(":", "") : value;
}

/** A person who searches may write a date as when the entry was made. */
export function withStandardDates(keys: DataSet): DataSet {
  const copy = new DataSet();
  for (const key of keys) {
    const { tag, vr, items } = key;
    if (items) copy.set(tag, items.map(withStandardDates), { vr });
    else if (vr === "DA") copy.set(tag, standardForm(key.text(), vr), { vr });
    else copy.add(key);
  }
  return copy;
}

function checkedValues(element: Element): string[] {
  const { tag, vr } = element;
  const wrong = (fault: string) => invalidEntry(`${describeTag(tag)} ${fault}`);
  const values = element.strings().map((value) => standardForm(value, vr));
  if (values.length > 1 && findAttribute(tag)?.vm === "1") {
    throw wrong("takes one value, without a backslash");
  }
  for (const value of values.filter(Boolean)) {
    const [test, wanted] = FORMS[vr] ?? [];
    const allowed = ENUMERATED.get(tag);
    const length = [...value].length, limit = LENGTHS[vr] ?? Infinity;
    if (allowed && !allowed.includes(value)) throw wrong(`must be one of ${allowed.join(", ")}`);
    if (test && !test(value)) throw wrong(`must be ${wanted}`);
    if (length > limit) throw wrong(`has ${length} characters, limit is ${limit}`);
    if (/\p{Cc}/u.test(VR_RULES[vr].prose ? value.replace(/[\t\n\f\r]/g, "") : value)) {
      throw wrong("has a control character");
    }
    if (value.includes("\ufffd") || !value.isWellFormed()) {
      throw wrong("has a character that cannot be read; check the character set");
    }
  }
  return values;
}

/** A copy whose values keep the rules of their VRs, without what only describes an encoding or a file. */
export function checkValues(dataSet: DataSet): DataSet {
  const copy = new DataSet();
  for (const element of dataSet) {
    const { tag, vr, items } = element;
    if (tag < 0x00080000 || tag === CHARACTER_SET || (tag & 0xffff) === 0) continue;
    const standard = findAttribute(tag)?.vr;
    if (standard && !standard.split("|").includes(vr)) {
      throw invalidEntry(`${describeTag(tag)} has the VR ${vr}, and must have ${standard}`);
    }
    if (element.fragments || tag >= 0x7fe00000 && tag < 0x7fe10000) {
      throw invalidEntry("it has pixels, so it is an image");
    }
    if (items) copy.set(tag, items.map(checkValues), { vr });
    else if (VR_RULES[vr].kind === "bytes") copy.add(element);
    else copy.set(tag, checkedValues(element), { vr });
  }
  return copy;
}
