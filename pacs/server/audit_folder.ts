// The audit log is a folder of chains, since a chain has one writer: each server and each command that runs
// at the same time takes the first that is free. Beside each chain, a small file tells how far it has come.
import { join } from "node:path";
import type { AuditHead } from "@gantry/logger";
import type { Settings } from "./settings.ts";

export type ChainKind = "server" | "commands";
export type AuditSettings = Pick<Settings, "data" | "audit" | "auditKey">;

export function auditPaths(settings: AuditSettings): { folder: string; keyFile: string } {
  const folder = settings.audit ?? join(settings.data, "audit");
  return { folder, keyFile: settings.auditKey ?? join(folder, "key") };
}

/** The chains of which anything is left. */
export async function listChains(folder: string): Promise<string[]> {
  const chains = new Set<string>();
  for await (const { name } of Deno.readDir(folder)) {
    const chain = /^((?:server|commands)(?:-\d+)?)(?:(?:\.\d{16})?\.log|\.head)$/.exec(name)?.[1];
    if (chain) chains.add(chain);
  }
  return [...chains].sort();
}

export function formatHead({ seq, mac }: AuditHead): string {
  return `${seq}:${mac}`;
}

export function parseHead(text: string): AuditHead | undefined {
  const match = /^(\d{1,15}):([0-9a-f]{64})$/.exec(text.trim());
  return match ? { seq: Number(match[1]), mac: match[2] } : undefined;
}

/** A power cut may leave the file empty, which says nothing. */
export async function readHead(folder: string, chain: string): Promise<AuditHead | undefined> {
  return parseHead(await Deno.readTextFile(join(folder, `${chain}.head`)).catch(() => ""));
}

export function writeHead(folder: string, chain: string, head: AuditHead): void {
  const path = join(folder, `${chain}.head`);
  Deno.writeTextFileSync(`${path}.new`, `${formatHead(head)}\n`, { mode: 0o600 });
  Deno.renameSync(`${path}.new`, path);
}
