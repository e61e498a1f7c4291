import { AccountError } from "../../web/accounts.ts";
import { Recent } from "./recent.ts";

const MAX_KEYS = 20_000;

/** Allows each key `burst` failures at once, and one more every `seconds`. */
class Allowance {
  /** When each key's failures will all be forgiven. */
  #forgiven: Recent<number>;
  #interval: number;
  #span: number;

  constructor({ burst, seconds }: { burst: number; seconds: number }) {
    this.#interval = seconds * 1000;
    this.#span = burst * this.#interval;
    this.#forgiven = new Recent({ lifetime: this.#span, capacity: MAX_KEYS });
  }

  #debt(key: string): number {
    return Math.max(0, (this.#forgiven.get(key) ?? 0) - Date.now());
  }

  /** How many milliseconds must pass before the next try. */
  wait(key: string): number {
    return Math.max(0, this.#debt(key) + this.#interval - this.#span);
  }

  /** Counts a failure, and gives the function that takes it back. */
  charge(key: string): () => void {
    const amount = Math.min(this.#interval, this.#span - this.#debt(key));
    const add = (time: number) => void this.#forgiven.set(key, Date.now() + this.#debt(key) + time);
    add(amount);
    return () => add(-amount);
  }
}

/** Whoever has one IPv6 address has the whole /64. */
function networkOf(address = ""): string {
  if (!address.includes(":") || address.includes(".")) return address.replace(/^::ffff:/i, "");
  const [head, tail = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array(Math.max(0, 8 - head.length - tail.length)).fill("0"), ...tail];
  return groups.slice(0, 4).map((group) => parseInt(group, 16)).join(":");
}

function refuseFor(wait: number): void {
  if (wait === 0) return;
  const seconds = Math.ceil(wait / 1000);
  throw new AccountError(
    "THROTTLED",
    `Cannot log in: too many tries have failed; wait ${seconds} seconds`,
    seconds,
  );
}

/**
 * Slows down guessing. A name that fails from many addresses is closed only to the addresses that it has failed
 * from, so no stranger can lock its owner out.
 */
export class Throttle {
  #addresses = new Allowance({ burst: 30, seconds: 10 });
  #pairs = new Allowance({ burst: 5, seconds: 30 });
  #names = new Allowance({ burst: 20, seconds: 15 });
  /** In force for a name that has used up its own allowance. */
  #strictPairs = new Allowance({ burst: 1, seconds: 600 });
  /** Apart from passwords, so that a script with an old token does not shut out the people beside it. */
  #tokens = new Allowance({ burst: 10, seconds: 10 });

  /** Throws unless a password may be tried. */
  check(name: string, address: string | undefined): void {
    const network = networkOf(address);
    const pair = `${network} ${name}`;
    const besieged = Math.min(this.#names.wait(name), this.#strictPairs.wait(pair));
    refuseFor(Math.max(this.#addresses.wait(network), this.#pairs.wait(pair), besieged));
  }

  /** Counts a try as failed before it is checked, or many could start at once. Gives the function that takes that back. */
  charge(name: string, address: string | undefined): () => void {
    const network = networkOf(address);
    const pair = `${network} ${name}`;
    const refunds = [
      this.#addresses.charge(network),
      this.#pairs.charge(pair),
      this.#names.charge(name),
      this.#strictPairs.charge(pair),
    ];
    return () => refunds.forEach((refund) => refund());
  }

  /** Counts a wrong token, and throws if there have been too many. */
  failToken(address: string | undefined): void {
    refuseFor(this.#tokens.wait(networkOf(address)));
    this.#tokens.charge(networkOf(address));
  }
}
