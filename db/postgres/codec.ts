import { Buffer } from "node:buffer";
import type * as Pg from "npm:@types/pg@^8.23.1";
import { parseInteger, type SqlValue } from "../values.ts";

export type Parser = (text: string) => unknown;

const [BYTEA, INT8, DATE, TIMESTAMP, TIMESTAMPTZ, TEXT_ARRAY] = [17, 20, 1082, 1114, 1184, 1009];
const ARRAYS: Record<number, number> = {
  1001: BYTEA,
  1016: INT8,
  1182: DATE,
  1115: TIMESTAMP,
  1185: TIMESTAMPTZ,
};

function notIso(): never {
  throw new Error("a timestamp is not in ISO style; add sql`set datestyle = iso` to the setup option");
}

/** The driver's parsers, except where they would differ from the other backends or depend on the time zone. */
export function parserFor(types: typeof Pg.types, oid: number): Parser {
  const standard = (oid: number): Parser => types.getTypeParser(oid, "text");
  switch (oid) {
    case INT8:
      return parseInteger;
    case BYTEA: {
      const parse = standard(BYTEA);
      return (text) => new Uint8Array(parse(text) as Buffer);
    }
    case DATE:
      return (text) => text;
    case TIMESTAMPTZ: {
      const parse = standard(TIMESTAMPTZ);
      return (text) => parse(text) ?? notIso();
    }
    case TIMESTAMP: {
      const parse = parserFor(types, TIMESTAMPTZ);
      return (text) => parse(text.replace(/(?<=\d)( BC)?$/, "+00$1"));
    }
  }
  if (!(oid in ARRAYS)) return standard(oid);
  const [split, parse] = [standard(TEXT_ARRAY), parserFor(types, ARRAYS[oid])];
  const each = (item: unknown): unknown =>
    Array.isArray(item) ? item.map(each) : item === null ? null : parse(item as string);
  return (text) => each(split(text));
}

export function encode(value: SqlValue): string | Buffer | null {
  if (typeof value === "string" || value === null) return value;
  // These suit an integer column as well as a boolean one, as they do on the other backends.
  if (typeof value === "boolean") return value ? "1" : "0";
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return String(value);
}
