// A read or a write that goes no further than the system's memory takes less time than the trip to another thread and
// back. So those of a bounded size are made on the spot, for as long as they prove quick.

/** Milliseconds. A call that takes longer has waited for a disk or a network. */
const SLOW = 3;
/** After a slow call, calls go to other threads for so many times as long, which keeps such stalls to 1% of the time. */
const PENALTY = 100;
/** After so many milliseconds of calls, one goes to another thread, so that a loop of them lets other work in. */
const TURN = 5;

export class QuickCalls {
  #spent = 0;
  #slowUntil = 0;

  run<T>(onTheSpot: () => T, elsewhere: () => Promise<T>): T | Promise<T> {
    const start = performance.now();
    if (this.#spent > TURN || start < this.#slowUntil) {
      this.#spent = 0;
      return elsewhere();
    }
    try {
      return onTheSpot();
    } finally {
      const time = performance.now() - start;
      this.#spent += time;
      if (time > SLOW) this.#slowUntil = start + time * PENALTY;
    }
  }
}
