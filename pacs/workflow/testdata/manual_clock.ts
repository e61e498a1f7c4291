/** A clock that moves only when it is told to. */
export function manualClock() {
  let now = Date.UTC(2030, 0);
  const timers = new Set();
  let changed = Promise.withResolvers();
  return {
    now: () => now,
    after(milliseconds, action) {
      const timer = { at: now + milliseconds, action };
      timers.add(timer);
      changed.resolve();
      return { [Symbol.dispose]: () => void timers.delete(timer) };
    },
    advance(milliseconds) {
      now += milliseconds;
      for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.action();
    },
    /** Resolves once some timer is set. */
    async timerSet() {
      while (timers.size === 0) await (changed = Promise.withResolvers()).promise;
    },
  };
}
