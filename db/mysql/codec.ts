import { Buffer } from "node:buffer";
import type * as Mysql from "npm:mysql2@^3.27.0";
import { blankRow, parseInteger, type Row, type SqlValue } from "../values.ts";

const LONGLONG = 8;

/** The driver would send a whole number as a double and a bigint as text, and both lose digits in a sum. */
export function encode(mysql: typeof Mysql, value: SqlValue): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (Number.isSafeInteger(value)) return mysql.TypedParameter.BIGINT(value as number);
  if (typeof value !== "bigint") return value;
  if (BigInt.asIntN(64, value) === value) return mysql.TypedParameter.BIGINT(value);
  return mysql.TypedParameter.DECIMAL(String(value));
}

/** Makes rows from the driver's arrays. */
export function rowReader(fields: Mysql.FieldPacket[]): (cells: unknown[]) => Row {
  const names = fields.map((field) => field.name);
  const isInteger = fields.map((field) => field.columnType === LONGLONG);
  const blank = blankRow(names);
  return (cells) => {
    const row = { ...blank };
    for (let i = 0; i < names.length; i++) {
      const cell = cells[i];
      // A Buffer is a view of the whole packet.
      if (cell instanceof Uint8Array) row[names[i]] = new Uint8Array(cell);
      else row[names[i]] = isInteger[i] && typeof cell === "string" ? parseInteger(cell) : cell;
    }
    return row;
  };
}
