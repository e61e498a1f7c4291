import type { Command } from "commander";
import { DEFAULTS } from "../server/settings.ts";

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  gantry ${line}`).join("\n")}`;
}

export function repeated(one: string, all: string[] = []): string[] {
  return [...all, one];
}

/** The flags that say where an archive is. */
export function withArchiveFlags(command: Command): Command {
  return command
    .option("--data <folder>", `the archive's folder (default: ${DEFAULTS.data})`)
    .option("--db <url>", "a postgres:// address for its index (default: SQLite in the folder)")
    .option("--storage <place>", "an s3:// address or a shared folder for its files (default: the folder)")
    .option("--config <file>", "a configuration file: JSON with comments");
}
