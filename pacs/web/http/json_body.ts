import { concat } from "../../data/bytes.ts";
import { decodeTextFile } from "../../files/text_file.ts";
import type { Exchange } from "../exchange.ts";
import { HttpError, quote } from "./errors.ts";
import { parseMediaType } from "./media_type.ts";
import { readBody } from "./request_body.ts";

const MAX_JSON_SIZE = 16 << 10;

export function badBody(reason: string): HttpError {
  return new HttpError(400, `Cannot read the request: ${reason}`);
}

/** A request's body, which must be JSON of at most `limit` bytes. */
export async function readJson(exchange: Exchange, limit = MAX_JSON_SIZE): Promise<unknown> {
  if (parseMediaType(exchange.request.headers.get("content-type") ?? "").name !== "application/json") {
    throw new HttpError(415, "Cannot read the request: its Content-Type must be application/json");
  }
  const bytes = concat(await Array.fromAsync(readBody(exchange, limit)));
  try {
    return JSON.parse(decodeTextFile(bytes));
  } catch {
    throw badBody("its body is not JSON");
  }
}

/** A body that is an object of strings. An unknown field is refused: a mistyped one would do more than was meant. */
export async function readFields<R extends string = never, O extends string = never>(
  exchange: Exchange,
  { required = [], optional = [] }: { required?: R[]; optional?: O[] },
): Promise<Record<R, string> & Partial<Record<O, string>>> {
  const body = await readJson(exchange);
  const known: string[] = [...required, ...optional];
  const isObject = typeof body === "object" && body !== null && !Array.isArray(body);
  if (!isObject || required.some((name) => !(name in body))) {
    throw badBody(`it needs an object with ${required.join(" and ") || known.join(" or ")}`);
  }
  for (const [name, value] of Object.entries(body)) {
    if (!known.includes(name)) throw badBody(`${quote(name)} is none of ${known.join(", ")}`);
    if (typeof value !== "string") throw badBody(`${name} must be a string`);
  }
  return body as Record<R, string> & Partial<Record<O, string>>;
}
