import { join } from "node:path";
import { type AuditEntry, type AuditHead, loadKey, readAuditLog, verifyAuditLog } from "@gantry/logger";
import { auditPaths, type AuditSettings, formatHead, listChains, readHead } from "./audit_folder.ts";
import { ServerError } from "./checks.ts";

/** Heads by chain. */
export type Heads = ReadonlyMap<string, AuditHead>;

export interface ChainReport {
  chain: string;
  /** How many are good. */
  entries: number;
  /** The last of them, as `--head` and `--after` take it. */
  head?: string;
  /** The first thing that is wrong. */
  problem?: string;
}

async function chainsIn(folder: string): Promise<string[]> {
  const chains = await listChains(folder).catch((error) =>
    error instanceof Deno.errors.NotFound ? [] : Promise.reject(error)
  );
  if (chains.length === 0) {
    throw new ServerError("CANNOT_AUDIT", `Cannot read the audit log in ${folder}: there is none`);
  }
  return chains;
}

/** A file that this user may not read is no sign of tampering. */
function refuseIfDenied(error: unknown, folder: string): void {
  for (let cause = error; cause instanceof Error; cause = cause.cause) {
    if (!(cause instanceof Deno.errors.PermissionDenied) && (cause as { code?: string }).code !== "EACCES") {
      continue;
    }
    throw new ServerError("CANNOT_AUDIT", `Cannot read the audit log in ${folder}: ${cause.message}`, {
      cause: error,
    });
  }
}

/** Checks each chain against its key, its noted head, and any head that was kept elsewhere. */
export async function verifyAuditTrail(
  settings: AuditSettings,
  { heads = new Map(), after }: { heads?: Heads; after?: Heads } = {},
): Promise<ChainReport[]> {
  const { folder, keyFile } = auditPaths(settings);
  const chains = new Set([...await chainsIn(folder), ...heads.keys()]);
  using key = loadKey(keyFile);
  const reports = [];
  for (const chain of chains) {
    const noted = await readHead(folder, chain);
    const report: ChainReport = { chain, entries: 0 };
    try {
      const options = { key, head: heads.get(chain) ?? noted, after: after?.get(chain) };
      const result = await verifyAuditLog(join(folder, `${chain}.log`), options);
      report.entries = result.entries;
      report.head = `${chain}:${formatHead(result.head)}`;
      if (!result.ok) report.problem = result.bad.error.message;
      else if (result.head.seq < (noted?.seq ?? 0)) {
        report.problem = `It ends before entry ${noted!.seq}, which it had reached`;
      }
    } catch (error) {
      refuseIfDenied(error, folder);
      report.problem = (error as Error).message;
    }
    reports.push(report);
  }
  return reports;
}

/**
 * The entries of all chains in the order of their times, each verified first. A bad entry is thrown; with `onBroken`
 * it ends its own chain alone.
 */
export async function* readAuditTrail(
  settings: AuditSettings,
  { after, onBroken }: { after?: Heads; onBroken?: (chain: string, error: Error) => void } = {},
): AsyncGenerator<AuditEntry & { chain: string }> {
  const { folder, keyFile } = auditPaths(settings);
  const chains = await chainsIn(folder);
  await using stack = new AsyncDisposableStack();
  const key = stack.use(loadKey(keyFile));
  const readers = [];
  for (const chain of chains) {
    const entries = readAuditLog(join(folder, `${chain}.log`), { key, after: after?.get(chain) });
    stack.defer(async () => void await entries.return());
    const read = () =>
      entries.next().then(({ value }) => value, (error) => {
        refuseIfDenied(error, folder);
        if (!onBroken) throw error;
        onBroken(chain, error);
      });
    readers.push({ chain, read, next: await read() });
  }
  for (let open; (open = readers.filter(({ next }) => next)).length > 0;) {
    const first = open.reduce((best, one) => one.next!.time < best.next!.time ? one : best);
    yield { ...first.next!, chain: first.chain };
    first.next = await first.read();
  }
}
