import { AccountError } from "../../web/accounts.ts";
import { quote } from "../../web/http/errors.ts";
import { isRole, type Role, ROLES } from "../../web/roles.ts";

const MIN_PASSWORD = 8;
const MAX_PASSWORD = 1024;
/** No colon: Basic ends a name with one, and the audit log tells tokens by one. */
const NAME = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}._@+-]{0,63}$/u;

/** A name as it is stored, or "" for text that cannot be one. */
export function foldName(text: string): string {
  const name = text.normalize("NFKC").toLowerCase().normalize("NFKC").trim();
  return NAME.test(name) ? name : "";
}

export function checkName(text: string): string {
  const name = foldName(text);
  if (name) return name;
  throw new AccountError(
    "INVALID",
    `Cannot use the name ${
      quote(text)
    }: give up to 64 letters and digits, with any of . _ @ + - after the first`,
  );
}

export function checkRole(text: string): Role {
  if (isRole(text)) return text;
  throw new AccountError("INVALID", `Cannot use the role ${quote(text)}: give one of ${ROLES.join(", ")}`);
}

export function checkPassword(password: string): string {
  const { length } = [...password.normalize("NFKC")];
  const refuse = (reason: string) => new AccountError("INVALID", `Cannot use the password: ${reason}`);
  if (length < MIN_PASSWORD || length > MAX_PASSWORD) {
    throw refuse(`give ${MIN_PASSWORD} to ${MAX_PASSWORD} characters`);
  }
  if (/[\p{Cc}\p{Cs}]/u.test(password)) throw refuse("it holds a control character, such as a line break");
  return password;
}

/** The time at which a token ends. A bare date means its start in UTC. */
export function checkExpiry(text: string): number {
  const [, day] = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  // The parser would take 30 February for a day in March.
  const time = day && new Date(day).toJSON()?.startsWith(day) ? Date.parse(text) : NaN;
  if (time > Date.now()) return time;
  const wanted = Number.isNaN(time)
    ? "give a date such as 2040-12-31, or a time such as 2040-12-31T18:00Z"
    : "it has passed";
  throw new AccountError("INVALID", `Cannot use the expiry ${quote(text)}: ${wanted}`);
}
