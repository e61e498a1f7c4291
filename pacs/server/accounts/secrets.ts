import { Buffer } from "node:buffer";
import { createHash, randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import { AccountError } from "../../web/accounts.ts";

interface Cost {
  /** The logarithm of scrypt's N. */
  ln: number;
  r: number;
  p: number;
}

/** One of the settings that OWASP holds equal. It takes 32 MiB, where the best known one takes 128. */
const COST: Cost = { ln: 15, r: 8, p: 3 };
const MAX_MEMORY = 512 << 20;
const KEY_LENGTH = 32;
const MAX_RUNNING = 2;
const MAX_WAITING = 64;
const PHC_STRING = /^\$scrypt\$ln=(\d+),r=(\d+),p=(\d+)\$([\w+/]+)\$([\w+/]{22,})$/;

let running = 0;
const waiting: (() => void)[] = [];

/** Runs on the runtime's threads, which file I/O needs too: hence the few at a time. */
async function derive(
  password: string,
  { salt, length, ln, r, p }: Cost & { salt: Uint8Array; length: number },
): Promise<Buffer> {
  if (running < MAX_RUNNING) running++;
  else if (waiting.length < MAX_WAITING) await new Promise<void>((resolve) => waiting.push(resolve));
  else throw new AccountError("BUSY", `Cannot check a password now: ${MAX_WAITING} others are waiting`, 5);
  try {
    return await new Promise((resolve, reject) =>
      // Keyboards differ in how they compose the same letter.
      scrypt(
        password.normalize("NFKC"),
        salt,
        length,
        { N: 2 ** ln, r, p, maxmem: MAX_MEMORY },
        (error, key) => error ? reject(error) : resolve(key),
      )
    );
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}

function phcString(salt: Buffer, key: Buffer): string {
  const base64 = (bytes: Buffer) => bytes.toString("base64").replace(/=+$/, "");
  return `$scrypt$ln=${COST.ln},r=${COST.r},p=${COST.p}$${base64(salt)}$${base64(key)}`;
}

/** Matches no password, and takes as long to check as a user's hash does. */
export const DECOY_HASH: string = phcString(Buffer.alloc(16), Buffer.alloc(KEY_LENGTH));

/** A hash that names its own parameters, so that it stays valid when `COST` rises. */
export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16);
  return phcString(salt, await derive(password, { salt, length: KEY_LENGTH, ...COST }));
}

export async function matchesHash(password: string, hash: string): Promise<boolean> {
  const [, ln, r, p, salt, key] = PHC_STRING.exec(hash) ?? [];
  if (!key) return false;
  const wanted = Buffer.from(key, "base64");
  const options = { salt: Buffer.from(salt, "base64"), length: wanted.length, ln: +ln, r: +r, p: +p };
  return timingSafeEqual(await derive(password, options), wanted);
}

/** 256 random bits: too many to guess, so a fast digest keeps them safe. */
export function newSecret(): string {
  return randomBytes(32).toString("base64url");
}

export function digestOf(secret: string): string {
  return createHash("sha256").update(secret).digest("base64url");
}
