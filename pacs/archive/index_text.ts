import { createHash } from "node:crypto";
import { uidFromHex } from "../data/uid.ts";

// PostgreSQL refuses a NUL in text, and an index entry past 2,704 bytes. Neither may keep an image out, so such
// values are shortened, on every database alike. Three values of this length, in UTF-8, fit one entry.

const LONGEST = 256;
/** Leaves room for a digest. */
const KEPT = 190;
const CONTROL = /[^ -\u{10ffff}]/gu;

function fits(text: string): boolean {
  return text.length <= LONGEST && text.search(CONTROL) < 0;
}

function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

/** What `indexText` begins with, for any text that begins with `text`. */
export function indexPrefix(text: string): string {
  return text.slice(0, KEPT).replace(/[\ud800-\udbff]$/, "").replace(CONTROL, "~");
}

/** Text as a column of the index holds it. Different texts stay different. */
export function indexText(text: string): string {
  return fits(text) ? text : `${indexPrefix(text)}~${sha256(text)}`;
}

export function standInUid(kind: string, seed: string): string {
  return uidFromHex(sha256(`${kind} ${seed}`).slice(0, 32));
}

/** A UID as the index knows it: as it is, or a stand-in if no column can hold it. */
export function indexUid(uid: string): string {
  return fits(uid) ? uid : standInUid("uid", uid);
}
