import { join } from "node:path";
import { concat } from "../data/bytes.ts";
import { DataSet } from "../data/data_set.ts";
import { decodeTextFile } from "../files/text_file.ts";
import { ServerError } from "../server/checks.ts";
import { belongsToStep, STEP_SEQUENCE } from "../workflow/worklist/entry.ts";
import { WorklistError } from "../workflow/worklist/errors.ts";
import { fromKeywords, toKeywords, withKeywords } from "../workflow/worklist/keywords.ts";
import {
  auditedEntry,
  checkFileSize,
  type WorklistEntry,
  worklistIn,
} from "../workflow/worklist/worklist.ts";
import { type ArchiveFlags, openIndex } from "./index_access.ts";
import { Intake } from "./intake.ts";
import { parseKeys } from "./keys.ts";
import { complain, count, Exit, interruption, progress, reasonOf, report } from "./output.ts";
import { table } from "./table.ts";
import { cell, COLUMNS } from "./worklist_table.ts";

/** A pipe or a device tells no size, so the bytes are counted as they come. */
async function readFile(path: string): Promise<Uint8Array> {
  const chunks = [];
  let size = 0;
  for await (const chunk of (await Deno.open(path)).readable) {
    checkFileSize(size += chunk.length);
    chunks.push(chunk);
  }
  return concat(chunks);
}

async function attributesIn(path: string): Promise<DataSet> {
  try {
    const json = JSON.parse(decodeTextFile(await readFile(path)));
    // As `--json` prints an entry.
    return fromKeywords(json?.attributes ?? json);
  } catch (cause) {
    throw new Error(`${path}: ${reasonOf(cause).replace(`${path}: `, "")}`, { cause });
  }
}

type EntryFlags = ArchiveFlags & { file?: string };

/** Those of the file, with the command line's over them. */
async function givenAttributes(words: string[], { file }: EntryFlags): Promise<DataSet> {
  const given = parseKeys(words);
  const attributes = file ? await attributesIn(file) : new DataSet();
  const [step] = attributes.get(STEP_SEQUENCE) ?? [];
  for (const element of given) {
    if (step && element.items === given.get(STEP_SEQUENCE) && element.items?.length) {
      for (const inner of element.items[0]) step.add(inner);
    } else attributes.add(element);
    if (belongsToStep(element.tag)) step?.delete(element.tag);
  }
  return attributes;
}

function reportEntry(flags: ArchiveFlags, verb: string, entry: WorklistEntry): void {
  report(flags, {
    data: withKeywords(entry),
    words: `${verb} the entry ${entry.id}, of the study ${entry.attributes.text("StudyInstanceUID")}.`,
  });
}

export async function add(words: string[], flags: EntryFlags): Promise<void> {
  const attributes = await givenAttributes(words, flags);
  await using index = await openIndex(flags, { create: true });
  const entry = await worklistIn(index.db).add(attributes);
  index.audit({
    event: "change",
    via: "gantry worklist add",
    what: { worklist: "created", ...auditedEntry(entry) },
  });
  reportEntry(flags, "Added", entry);
}

export async function set(
  id: string,
  words: string[],
  flags: EntryFlags & { replace?: boolean },
): Promise<void> {
  const attributes = await givenAttributes(words, flags);
  if (attributes.size === 0) {
    throw new ServerError("INVALID_SETTING", "Cannot change the entry: give Keyword=value, or --file");
  }
  await using index = await openIndex(flags);
  const entry = await worklistIn(index.db)[flags.replace ? "replace" : "update"](id, attributes);
  const what = { worklist: flags.replace ? "replaced" : "updated", ...auditedEntry(entry) };
  index.audit({ event: "change", via: "gantry worklist set", what });
  reportEntry(flags, flags.replace ? "Replaced" : "Changed", entry);
}

export async function list(words: string[], flags: ArchiveFlags & { all?: boolean }): Promise<void> {
  const keys = parseKeys(words);
  await using index = await openIndex(flags);
  const entries = await worklistIn(index.db).list(keys, { closed: flags.all });
  index.audit({ event: "query", via: "gantry worklist list", what: { keys: toKeywords(keys) } });
  if (entries.length === 0 && !flags.json) return complain("Nothing matches.");
  report(flags, {
    data: entries.map(withKeywords),
    words: table([
      ["ID", "Status", ...Object.keys(COLUMNS)],
      ...entries.map((
        { id, status, attributes },
      ) => [id, status, ...Object.values(COLUMNS).map((key) => cell(attributes, key))]),
    ]),
  });
}

export async function remove(ids: string[], flags: ArchiveFlags): Promise<void> {
  await using index = await openIndex(flags);
  let removed = 0;
  for (const id of new Set(ids)) {
    try {
      const entry = await worklistIn(index.db).remove(id);
      index.audit({
        event: "change",
        via: "gantry worklist remove",
        what: { worklist: "removed", ...auditedEntry(entry) },
      });
      removed++;
    } catch (error) {
      if (!(error instanceof WorklistError)) throw error;
      complain(error.message);
      Deno.exitCode = Exit.failed;
    }
  }
  report(flags, { data: { removed }, words: `Removed ${count(removed, "entry")}.` });
}

/** Each file that is named, and each `.wl` file below a folder. No link to a folder is followed there. */
async function* filesIn(
  paths: string[],
  { intake, named }: { intake: Intake; named: boolean },
): AsyncGenerator<{ path: string; bytes: Uint8Array }> {
  for (const path of paths) {
    try {
      const isFolder = (await (named ? Deno.stat : Deno.lstat)(path)).isDirectory;
      if (!isFolder) {
        yield { path, bytes: await readFile(path) };
        continue;
      }
      const all = await Array.fromAsync(Deno.readDir(path));
      const wanted = all.filter(({ name, isDirectory }) => isDirectory || /\.wl$/i.test(name));
      intake.skipped += all.length - wanted.length;
      yield* filesIn(wanted.map(({ name }) => join(path, name)).sort(), { intake, named: false });
    } catch (error) {
      intake.fail(path, error);
    }
  }
}

export async function importFiles(paths: string[], flags: ArchiveFlags): Promise<void> {
  await using index = await openIndex(flags, { create: true });
  using stop = interruption();
  const worklist = worklistIn(index.db), intake = new Intake();
  const done = { created: 0, replaced: 0, unchanged: 0 };
  for await (const { path, bytes } of filesIn(paths, { intake, named: true })) {
    stop.signal.throwIfAborted();
    try {
      for (const { outcome, entry } of await worklist.import(bytes)) {
        done[outcome]++;
        if (outcome === "unchanged") continue;
        index.audit({
          event: "change",
          via: "gantry worklist import",
          what: { worklist: outcome, ...auditedEntry(entry) },
        });
      }
    } catch (error) {
      if (!(error instanceof WorklistError)) throw error;
      intake.fail(path, error);
    }
    progress(`Imported ${count(done.created + done.replaced + done.unchanged, "entry")}`);
  }
  intake.finish(flags, {
    done,
    words: [
      `Added ${count(done.created, "entry")}`,
      `replaced ${done.replaced}`,
      `${done.unchanged} unchanged`,
    ],
  });
}
