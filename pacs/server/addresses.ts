import { type Check, invalidSetting } from "./checks.ts";

const IPV4_IN_IPV6 = 0xffffn << 32n;

/** An IP address as a number of 128 bits. */
function numberOf(address: string): bigint | undefined {
  if (!address.includes(":")) {
    // The URL parser would also take octal, and fewer than four parts.
    if (!/^[\d.]+$/.test(address) || URL.parse(`http://${address}`)?.hostname !== address) return undefined;
    return IPV4_IN_IPV6 | address.split(".").reduce((sum, part) => sum << 8n | BigInt(part), 0n);
  }
  if (!/^[\da-f:.]+(%\w+)?$/i.test(address)) return undefined;
  const short = URL.parse(`http://[${address.split("%")[0]}]`)?.hostname.slice(1, -1);
  if (!short) return undefined;
  const [head, tail = []] = short.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail];
  return groups.reduce((sum, group) => sum << 16n | BigInt(`0x${group}`), 0n);
}

function rangeOf(text: string): { base: bigint; freeBits: bigint } | undefined {
  const [, address = "", length] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const base = numberOf(address);
  const freeBits = length === undefined ? 0 : (address.includes(":") ? 128 : 32) - Number(length);
  return base === undefined || freeBits < 0 ? undefined : { base, freeBits: BigInt(freeBits) };
}

export function isAddress(text: string): boolean {
  return numberOf(text) !== undefined;
}

export const addressRange: Check<string> = (value, name) => {
  if (typeof value === "string" && rangeOf(value.trim())) return value.trim();
  throw invalidSetting(name, value, "give an IP address, or a range such as 192.0.2.0/24");
};

/** Tells whether an IP address lies in one of the ranges, however it is spelled. */
export function addressMatcher(texts: readonly string[]): (address: string) => boolean {
  const ranges = texts.flatMap((text) => rangeOf(text) ?? []);
  return (address) => {
    const number = ranges.length ? numberOf(address) : undefined;
    return number !== undefined && ranges.some(({ base, freeBits }) => (number ^ base) >> freeBits === 0n);
  };
}
