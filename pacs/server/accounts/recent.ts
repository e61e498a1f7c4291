/** Values that are forgotten after a time, or oldest first when there are too many. */
export class Recent<T> {
  #entries = new Map<string, { value: T; until: number }>();
  #lifetime: number;
  #capacity: number;

  constructor({ lifetime, capacity }: { lifetime: number; capacity: number }) {
    this.#lifetime = lifetime;
    this.#capacity = capacity;
  }

  get(key: string): T | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    const left = entry.until - Date.now();
    // More than a lifetime is left if the clock was set back.
    return left > 0 && left <= this.#lifetime ? entry.value : undefined;
  }

  set(key: string, value: T): T {
    this.#entries.delete(key);
    // Half at once: to take a Map's first key again and again is slow.
    if (this.#entries.size >= this.#capacity) {
      this.#entries = new Map([...this.#entries].slice(Math.ceil(this.#capacity / 2)));
    }
    this.#entries.set(key, { value, until: Date.now() + this.#lifetime });
    return value;
  }

  clear(): void {
    this.#entries.clear();
  }
}
