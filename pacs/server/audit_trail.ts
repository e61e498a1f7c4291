import { dirname, join } from "node:path";
import {
  type AuditLog,
  generateKey,
  loadKey,
  type Logger,
  type LogKey,
  openAuditLog,
  saveKey,
} from "@gantry/logger";
import { makeFolder, syncFolder } from "../archive/folder_sync.ts";
import type { Audit, AuditEntry } from "../workflow/audit.ts";
import {
  auditPaths,
  type AuditSettings,
  type ChainKind,
  formatHead,
  listChains,
  readHead,
  writeHead,
} from "./audit_folder.ts";
import { ServerError } from "./checks.ts";

/** An entry is written before its request is answered. Only a power cut within this time can lose it. */
const SYNC_DELAY = 100;
const HEAD_INTERVAL = 10_000;
/** While the disk is full, so many entries wait in memory. */
const MAX_HELD = 10_000;

/** The writing end of the audit log. */
export interface AuditTrail extends AsyncDisposable {
  record: Audit;
  /** Entries that wait for the disk, and those that found no room to wait. */
  readonly unwritten: number;
}

async function keyFor({ folder, keyFile }: { folder: string; keyFile: string }): Promise<LogKey> {
  // Listed first: a process that starts beside this one makes its key before its chain.
  const chains = await listChains(folder);
  if (await Deno.lstat(keyFile).then(() => true, () => false)) return loadKey(keyFile);
  if (chains.length) {
    throw new Error(
      `its key ${keyFile} is missing; put it back, or name it with GANTRY_AUDIT_KEY or auditKey in --config. ` +
        "Only if it is lost, move the folder away to start anew",
    );
  }
  using key = generateKey();
  const draft = `${keyFile}.${crypto.randomUUID()}`;
  saveKey(key, draft);
  // A link appears whole, and fails if that other process was first. Some file systems have none.
  await Deno.link(draft, keyFile).catch((error) =>
    error instanceof Deno.errors.AlreadyExists || saveKey(key, keyFile)
  );
  await Deno.remove(draft);
  await syncFolder(dirname(keyFile));
  return loadKey(keyFile);
}

/** A chain that was tampered with stays as it is, for `gantry audit verify` to name, and work goes on in the next. */
async function claimChain(
  folder: string,
  { kind, key, log }: { kind: ChainKind; key: LogKey; log: Logger },
): Promise<{ chain: string; file: AuditLog }> {
  for (let number = 1;; number++) {
    const chain = number === 1 ? kind : `${kind}-${number}`;
    const known = await readHead(folder, chain);
    let reason = "entries were cut off its end";
    try {
      const file = await openAuditLog(join(folder, `${chain}.log`), { key, syncDelay: SYNC_DELAY });
      if (file.head.seq >= (known?.seq ?? 0)) return { chain, file };
      await file.close();
    } catch (error) {
      const { code, message } = error as Error & { code?: string };
      if (code === "LOCKED") continue;
      if (code !== "AUTHENTICATION_FAILED") throw error;
      reason = message;
    }
    log.error("A chain of the audit log is damaged, and is left as it is; run `gantry audit verify`", {
      chain,
      reason,
    });
  }
}

export async function openAuditTrail(
  settings: AuditSettings,
  { kind, log }: { kind: ChainKind; log: Logger },
): Promise<AuditTrail> {
  const { folder, keyFile } = auditPaths(settings);
  const { chain, file } = await (async () => {
    await makeFolder(folder);
    using key = await keyFor({ folder, keyFile });
    return await claimChain(folder, { kind, key, log });
  })().catch((cause) => {
    throw new ServerError("CANNOT_AUDIT", `Cannot open the audit log in ${folder}: ${cause.message}`, {
      cause,
    });
  });

  const held: { event: string; fields: object }[] = [];
  let lost = 0;
  let noted = file.head;
  /** Care goes on while the disk is full, so a failure is reported and made good later. */
  function append(event: string, fields: object): void {
    const at = Date.now();
    file.append(event, fields).catch((error) => {
      if (error.code !== "WRITE_FAILED") log.error("An entry of the audit log was refused", { event, error });
      else if (held.length === 0) {
        log.error("Cannot write the audit log; its entries wait in memory", { error });
      }
      if (error.code !== "WRITE_FAILED" || held.length >= MAX_HELD) lost++;
      else held.push({ event, fields: { happened: new Date(at).toISOString(), ...fields } });
    });
  }
  let lostAndNoted = 0;
  function catchUp(): void {
    if (lost > lostAndNoted && held.length < MAX_HELD) {
      append("audit.gap", { entries: lost - lostAndNoted });
      lostAndNoted = lost;
    }
    for (const { event, fields } of held.splice(0)) append(event, fields);
  }
  function noteHead(): void {
    if (file.head.seq === noted.seq) return;
    try {
      writeHead(folder, chain, file.head);
      noted = file.head;
    } catch (error) {
      log.warn("Cannot note how far the audit log has come", { error });
    }
  }
  const timer = setInterval(() => (catchUp(), noteHead()), HEAD_INTERVAL);
  Deno.unrefTimer(timer);
  const logHead = (message: string) => log.info(message, { head: `${chain}:${formatHead(file.head)}` });
  if (file.head.seq > 0) logHead("Audit log opened");

  return {
    record: ({ event, who, via, what }: AuditEntry) => append(event, { ...who, via, what }),
    get unwritten() {
      return held.length + lost;
    },
    async [Symbol.asyncDispose]() {
      clearInterval(timer);
      catchUp();
      await file.close();
      noteHead();
      if (held.length) log.error("Entries of the audit log are lost", { entries: held.length });
      if (file.head.seq > 0) logHead("Audit log closed");
    },
  };
}
