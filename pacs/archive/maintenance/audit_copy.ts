// The audit folder holds logs that only grow, until they are renamed to carry a number, and beside each a small
// file with a place that it has reached.
import { createHash } from "node:crypto";
import { join } from "node:path";
import { makeFolder, syncFolder } from "../folder_sync.ts";
import { exists } from "./site.ts";
import type { Task } from "./task.ts";

const ROTATED = /\.\d{16}\.log$/;
const HEAD = /\.head$/;
const PASSING = /\.(lock|new|part)$/;

async function filesIn(folder: string): Promise<string[]> {
  const entries = await Array.fromAsync(Deno.readDir(folder));
  return entries.filter(({ name, isFile }) => isFile && !PASSING.test(name)).map(({ name }) => name).sort();
}

const sizeOf = async (path: string) => await exists(path) ? (await Deno.stat(path)).size : undefined;

async function digestOfStart(path: string, length: number): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of (await Deno.open(path)).readable) {
    hash.update(chunk.subarray(0, length));
    if ((length -= chunk.length) <= 0) break;
  }
  return hash.digest("hex");
}

async function copySynced(from: string, to: string): Promise<void> {
  using target = await Deno.open(to, { write: true, create: true, truncate: true, mode: 0o600 });
  await (await Deno.open(from)).readable.pipeTo(target.writable, { preventClose: true });
  await target.syncData();
}

/** Copies what is new to `NAME.part`, and gives the names. It starts over if a log is rotated meanwhile. */
async function stage(from: string, { to, task }: { to: string; task: Task }): Promise<string[]> {
  for (;;) {
    const names = await filesIn(from), staged = [];
    try {
      // Heads first, so that none is ahead of its log.
      for (const name of names.toSorted((a, b) => +HEAD.test(b) - +HEAD.test(a))) {
        task.signal?.throwIfAborted();
        if (ROTATED.test(name) && await sizeOf(join(to, name)) === await sizeOf(join(from, name))) continue;
        await copySynced(join(from, name), join(to, `${name}.part`));
        staged.push(name);
      }
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound) || `${await filesIn(from)}` === `${names}`) throw error;
    }
    if (`${await filesIn(from)}` === `${names}`) return staged;
  }
}

/** Brings the copy of an audit folder up to date. Nothing that the copy holds is lost by that. */
export async function copyAudit(from: string, { to, task }: { to: string; task: Task }): Promise<void> {
  if (!await exists(from)) return;
  await makeFolder(to);
  const staged = await stage(from, { to, task });
  const part = (name: string) => join(to, `${name}.part`);
  const copied = await filesIn(to);
  function heirsOf(name: string): string[] {
    const rotatedFrom = (other: string) => other !== name && other.replace(ROTATED, ".log") === name;
    // A run that was cut short may have put the rotated file in place already.
    const newest = copied.filter(rotatedFrom).slice(-1).map((other) => join(to, other));
    return [part(name), ...staged.filter(rotatedFrom).map(part), ...newest];
  }
  for (const name of staged.filter((name) => !HEAD.test(name))) {
    const path = join(to, name);
    const length = await sizeOf(path);
    if (!length) continue;
    const old = await digestOfStart(path, length);
    let continued = false;
    for (const heir of heirsOf(name)) continued ||= await digestOfStart(heir, length) === old;
    if (continued) continue;
    const kept = `${name}.replaced-${new Date().toISOString().replace(/\D/g, "")}`;
    await copySynced(path, join(to, kept));
    task.find({
      kind: "audit",
      file: `audit/${name}`,
      problem: `the file does not go on from its last copy, which is kept as audit/${kept}`,
      remedy: "run gantry audit verify",
    });
  }
  // A log is replaced only once the rotated file has its entries, and a head once the log has.
  const turnOf = (name: string) => ROTATED.test(name) ? 0 : HEAD.test(name) ? 2 : 1;
  for (const turn of [0, 1, 2]) {
    for (const name of staged) if (turnOf(name) === turn) await Deno.rename(part(name), join(to, name));
    await syncFolder(to);
  }
}
