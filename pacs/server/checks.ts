import { NetError } from "@gantry/net";
import { isValidAeTitle } from "../association/pdu.ts";

/** A setting that cannot be used, or a port or an audit log that cannot be had. */
export class ServerError extends Error {
  /** Always `"ServerError"`. */
  override readonly name = "ServerError";

  /** Makes an error from a whole message. */
  constructor(
    readonly code: "INVALID_SETTING" | "CANNOT_LISTEN" | "CANNOT_AUDIT",
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function cannotListen(
  cause: unknown,
  { host, port, flag }: { host: string; port: number; flag: string },
): ServerError {
  const { code, message } = cause as NetError | Error & { code: string };
  const reason = code === "ADDRESS_IN_USE" || code === "EADDRINUSE"
    ? `the port is in use; stop what has it, or choose another with ${flag}`
    : cause instanceof NetError
    ? message.slice(message.indexOf(": ") + 2)
    : message;
  return new ServerError("CANNOT_LISTEN", `Cannot listen on ${host}:${port}: ${reason}`, { cause });
}

/** Checks a value from a flag, a variable or a file. `name` is what the user called it. */
export type Check<T> = (value: unknown, name: string) => T;

export function invalidSetting(name: string, value: unknown, wanted: string): ServerError {
  return new ServerError(
    "INVALID_SETTING",
    `Cannot use ${name}${name.includes(" in ") ? "," : ""} ${
      JSON.stringify(value) ?? "which is missing"
    }: ${wanted}`,
  );
}

export function wholeNumber(min: number, max: number): Check<number> {
  return (value, name) => {
    const number = typeof value === "string" && /^\s*\d+\s*$/.test(value) ? Number(value) : value as number;
    if (Number.isInteger(number) && number >= min && number <= max) return number;
    throw invalidSetting(name, value, `give a whole number from ${min} to ${max}`);
  };
}

export const text: Check<string> = (value, name) => {
  if (typeof value === "string" && value.trim() !== "") return value;
  throw invalidSetting(name, value, "give text that is not empty");
};

export const aeTitle: Check<string> = (value, name) => {
  if (typeof value === "string" && isValidAeTitle(value.trim())) return value.trim();
  throw invalidSetting(name, value, "an AE title is 1 to 16 ASCII characters without a backslash");
};

export const host: Check<string> = (value, name) => {
  const bare = text(value, name).trim().replace(/^\[(.*)\]$/, "$1");
  // Devices show 192.168.001.010, which the system's resolver reads as octal, and so as another machine.
  if (/^[\d.]+$/.test(bare) && URL.parse(`http://${bare}`)?.hostname !== bare) {
    throw invalidSetting(name, value, "an IP address is four numbers up to 255, without leading zeros");
  }
  if (/^[\w.-]+$|^(?=.*:.*:)[\da-f:.]+(%\w+)?$/i.test(bare)) return bare;
  throw invalidSetting(name, value, "give a host name or an IP address, without a port");
};

/** A file or a folder. In the configuration file it is relative to that file. */
export const path: Check<string> = (value, name) => text(value, name);

export const yesOrNo: Check<boolean> = (value, name) => {
  const word = typeof value === "string" || typeof value === "boolean" ? `${value}`.trim().toLowerCase() : "";
  if (/^(true|false|yes|no|1|0)$/.test(word)) return /^(true|yes|1)$/.test(word);
  throw invalidSetting(name, value, "give true or false");
};

export function oneOf<const T extends string>(choices: readonly T[]): Check<T> {
  return (value, name) => {
    const found = choices.find((one) => typeof value === "string" && one === value.trim().toLowerCase());
    if (!found) throw invalidSetting(name, value, `give one of ${choices.join(", ")}`);
    return found;
  };
}

/** The same check, whose complaint does not repeat the value. */
export function secret<T>(check: Check<T>, wanted: string): Check<T> {
  return (value, name) => {
    try {
      return check(value, name);
    } catch {
      throw new ServerError("INVALID_SETTING", `Cannot use ${name}: ${wanted}`);
    }
  };
}

/** A list; or, as a variable has it, a list in JSON or text with commas between the members. */
export function listOf<T>(member: Check<T>, what: string): Check<T[]> {
  return (value, name) => {
    let list = value;
    if (typeof value === "string" && /^\s*\[\s*["{\]]/.test(value)) {
      list = secret((text) => JSON.parse(text as string), "it begins as a JSON list, and is none")(
        value,
        name,
      );
    } else if (typeof value === "string") list = value.split(",").map((one) => one.trim()).filter(Boolean);
    if (Array.isArray(list)) return list.map((one) => member(one, name));
    throw new ServerError("INVALID_SETTING", `Cannot use ${name}: give a list of ${what}`);
  };
}

/** An object with these fields and no others. Those that are not `required` may be left out. */
export function record<T extends object>(
  fields: { [K in keyof T]-?: Check<NonNullable<T[K]>> },
  required: readonly (keyof T)[] = [],
): Check<T> {
  const known = Object.keys(fields) as (keyof T & string)[];
  return (value, name) => {
    if (typeof value !== "object" || value === null || Array.isArray(value)) {
      throw new ServerError("INVALID_SETTING", `Cannot use ${name}: give an object with ${known.join(", ")}`);
    }
    checkKeys(value, { known, name });
    const given = value as T;
    const keys = known.filter((key) => given[key] !== undefined || required.includes(key));
    return Object.fromEntries(keys.map((key) => [key, fields[key](given[key], `${key} in ${name}`)])) as T;
  };
}

export function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(row[j] + +(a[i] !== b[j]), row[j + 1] + 1, next[j] + 1));
    }
    row = next;
  }
  return row[b.length];
}

/** The candidate that a mistyped word most likely meant. */
export function nearest(word: string, candidates: readonly string[]): string {
  const typed = word.slice(0, 64).toLowerCase();
  // A word that was cut short is nearer to what it begins than its missing letters tell.
  const distances = candidates.map((one) => one.toLowerCase()).map((one) =>
    Math.min(editDistance(typed, one), typed.length > 2 && one.startsWith(typed) ? 1.5 : Infinity)
  );
  return candidates[distances.indexOf(Math.min(...distances))];
}

export function checkKeys(object: object, { known, name }: { known: string[]; name: string }): void {
  const unknown = Object.keys(object).find((key) => !known.includes(key));
  if (unknown === undefined) return;
  const message = `Cannot use the key ${JSON.stringify(unknown)} in ${name}: it is unknown; the nearest is "${
    nearest(unknown, known)
  }"`;
  throw new ServerError("INVALID_SETTING", message);
}
