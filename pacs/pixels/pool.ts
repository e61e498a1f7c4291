// One pool for the process. Workers keep a process alive, so it exists only while there is work for it.
import type { TaskArgs, TaskResult, ThreadPool } from "@gantry/thread";
import { PixelError } from "./errors.ts";

type Tasks = typeof import("./tasks.ts");

/** Long enough to bridge the gaps in a series; short enough not to be felt when a script ends. */
const IDLE_TIME = 500;

export const POOL_SIZE: number = Math.min(navigator.hardwareConcurrency, 4);

let pool: ThreadPool<Tasks> | undefined;
let running = 0;
let idleTimer: ReturnType<typeof setTimeout> | undefined;

function retire(): void {
  const retired = pool;
  pool = undefined;
  retired?.close();
}

/** Errors lose their class between threads. */
function restore(error: unknown): PixelError {
  const { name, code, message, cause } = error as PixelError;
  return name === "PixelError"
    ? new PixelError(code, message, cause === undefined ? undefined : { cause })
    : new PixelError("CODEC_FAILED", `Cannot run the codec: ${message}`, { cause: error });
}

/** Runs a task on a worker, or with `here` on this thread, for work that costs less than sending it. */
export async function runTask<Name extends keyof Tasks>(
  name: Name,
  [frame, ...rest]: TaskArgs<Tasks[Name]>,
  { signal, here }: { signal?: AbortSignal; here?: boolean },
): Promise<TaskResult<Tasks[Name]>> {
  signal?.throwIfAborted();
  if (here) return await Reflect.apply((await import("./tasks.ts"))[name], undefined, [frame, ...rest]);
  const { ThreadPool } = await import("@gantry/thread");
  clearTimeout(idleTimer);
  running++;
  try {
    if (pool?.state === "failed") retire();
    pool ??= new ThreadPool<Tasks>(new URL(import.meta.resolve("./tasks.ts")), { name: "pixels", size: 1 });
    if (pool.size < Math.min(running, POOL_SIZE)) pool.resize(pool.size + 1);
    // Cloning a view would copy all of the file that it looks into.
    const bytes = new Uint8Array(frame.bytes);
    const args = [{ ...frame, bytes }, ...rest];
    const task = name as Parameters<typeof pool.run>[0];
    return await pool.run(task, args as never, { signal, transfer: [bytes.buffer] }) as TaskResult<
      Tasks[Name]
    >;
  } catch (error) {
    throw signal?.aborted ? signal.reason : restore(error);
  } finally {
    if (--running === 0) idleTimer = setTimeout(retire, IDLE_TIME);
  }
}
