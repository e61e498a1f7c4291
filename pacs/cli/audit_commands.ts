import { parseHead } from "../server/audit_folder.ts";
import { type Heads, readAuditTrail, verifyAuditTrail } from "../server/audit_reader.ts";
import { invalidSetting } from "../server/checks.ts";
import { loadSettings } from "../server/configuration.ts";
import type { ArchiveFlags } from "./index_access.ts";
import { complain, Exit, print, printable, report } from "./output.ts";

interface AuditFlags extends ArchiveFlags {
  audit?: string;
  auditKey?: string;
  after?: string[];
}

function headsOf(texts: string[] | undefined, flag: string): Heads {
  return new Map(
    texts?.map((text) => {
      const [, chain, rest = ""] = /^([\w-]+):(.*)$/.exec(text) ?? [];
      const head = parseHead(rest);
      if (!head) throw invalidSetting(flag, text, "give a head as `gantry audit verify` prints it");
      return [chain, head];
    }),
  );
}

export async function verify(flags: AuditFlags & { head?: string[] }): Promise<void> {
  const chains = await verifyAuditTrail(await loadSettings(flags), {
    heads: headsOf(flags.head, "--head"),
    after: headsOf(flags.after, "--after"),
  });
  const ok = chains.every(({ problem }) => !problem);
  const entries = chains.reduce((sum, chain) => sum + chain.entries, 0);
  const lines = chains.map(({ chain, entries, head, problem }) =>
    problem ? `${chain}: BROKEN. ${printable(problem)}` : `${chain}: ${entries} good, up to ${head}`
  );
  lines.push(
    ok
      ? `The audit log is intact: ${entries} ${entries === 1 ? "entry" : "entries"}.`
      : "The audit log is not as it was written.",
  );
  report(flags, { data: { ok, entries, chains }, words: lines.join("\n") });
  if (!ok) Deno.exitCode = Exit.failed;
}

export async function list(words: string[], flags: AuditFlags & { since?: string }): Promise<void> {
  const since = flags.since === undefined
    ? 0
    : /^\d{4}-\d\d-\d\d/.test(flags.since)
    ? Date.parse(flags.since)
    : NaN;
  if (Number.isNaN(since)) {
    throw invalidSetting("--since", flags.since, "give a day or time such as 2026-01-31T09:30Z");
  }
  const entries = readAuditTrail(await loadSettings(flags), {
    after: headsOf(flags.after, "--after"),
    onBroken(chain, { message }) {
      complain(`${chain}: BROKEN, and the rest of it is left out. ${message}`);
      Deno.exitCode = Exit.failed;
    },
  });
  for await (const { time, event, fields, chain, seq } of entries) {
    if (Date.parse(time) < since) continue;
    const { user, aeTitle, address, via, what, ...rest } = fields as Record<string, unknown>;
    // A caller chooses its own title, which must not pass for a user or an address.
    const who = [user, aeTitle && JSON.stringify(aeTitle), address].filter(Boolean).join(" ") || "archive";
    const line = [time, event, who, via, JSON.stringify({ ...what as object, ...rest })].join("  ");
    if (!words.every((word) => line.includes(word))) continue;
    print(flags.json ? JSON.stringify({ time, event, ...fields, chain, seq }) : printable(line));
  }
}
