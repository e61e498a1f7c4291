import { DataSet } from "../data/data_set.ts";
import { findAttribute, formatTag } from "../data/dictionary.ts";
import { stringifyDicomJson, toDicomJson } from "../data/json.ts";
import type { ResultListener } from "../dimse/commitment_user.ts";
import { describeStatus } from "../dimse/status.ts";
import { host, invalidSetting, wholeNumber } from "../server/checks.ts";
import { withStandardDates } from "../workflow/worklist/check_values.ts";
import { belongsToStep, STEP_SEQUENCE } from "../workflow/worklist/entry.ts";
import { type ClientFlags, clientOf, peerOf } from "./client_commands.ts";
import { tlsOf } from "./client_credentials.ts";
import { Intake } from "./intake.ts";
import { parseKeys } from "./keys.ts";
import { complain, count, interruption, print } from "./output.ts";
import { table } from "./table.ts";
import { cell, COLUMNS } from "./worklist_table.ts";

/** Asked for besides the columns, since a performed step must quote them. */
const IDS = ["StudyInstanceUID", "RequestedProcedureID", "ScheduledProcedureStepID"];

export async function query(words: string[], flags: ClientFlags & { characterSet?: string }): Promise<void> {
  const identifier = withStandardDates(parseKeys(words));
  const step = identifier.get(STEP_SEQUENCE)?.[0] ?? new DataSet();
  identifier.delete(STEP_SEQUENCE);
  for (const key of identifier) if (belongsToStep(key.tag) && identifier.delete(key.tag)) step.add(key);
  const headings = new Map(
    Object.entries(COLUMNS).map(([heading, key]) => [findAttribute(key)!.tag, heading]),
  );
  for (const { tag } of [...identifier, ...step]) {
    if (!headings.has(tag)) headings.set(tag, findAttribute(tag)?.keyword ?? formatTag(tag));
  }
  for (const keyword of [...Object.values(COLUMNS), ...IDS]) {
    const { tag } = findAttribute(keyword)!;
    const level = belongsToStep(tag) ? step : identifier;
    if (!level.has(tag)) level.set(tag, null);
  }
  await using client = await clientOf(flags);
  using stop = interruption();
  const matches = await Array.fromAsync(
    client.findWorklist(identifier.set(STEP_SEQUENCE, [step]), { signal: stop.signal }),
  );
  if (flags.json) {
    return print(`[${matches.map((match) => stringifyDicomJson(toDicomJson(match))).join(",\n")}]`);
  }
  if (matches.length === 0) return complain("Nothing matches.");
  print(
    table([
      [...headings.values()],
      ...matches.map((match) => [...headings.keys()].map((tag) => cell(match, tag))),
    ]),
  );
}

/** Few enough for any peer's memory, and for one message of ours. */
const TRANSACTION_SIZE = 10_000;

interface CommitFlags extends ClientFlags {
  listenPort?: string;
  listenHost: string;
  listenTls?: boolean;
}

async function listenerOf(flags: CommitFlags): Promise<ResultListener | undefined> {
  const { cert, key } = flags.listenTls && await tlsOf(flags) || {};
  if (flags.listenTls && !(cert && key && flags.listenPort)) {
    throw invalidSetting("--listen-tls", true, "give --listen-port, --tls-cert and --tls-key with it");
  }
  return flags.listenPort === undefined ? undefined : {
    port: wholeNumber(1, 65535)(flags.listenPort, "--listen-port"),
    hostname: host(flags.listenHost, "--listen-host"),
    tls: cert && key ? { cert, key } : undefined,
  };
}

export async function commit(paths: string[], flags: CommitFlags): Promise<void> {
  const listen = await listenerOf(flags);
  await using client = await clientOf(flags);
  const intake = new Intake();
  const files = Map.groupBy(await Array.fromAsync(intake.instances(paths)), (file) => file.sopInstanceUid);
  for (const { path } of files.get("") ?? []) intake.fail(path, "it has no SOP Instance UID");
  files.delete("");
  const instances = [...files.values()].map(([file]) => file);
  using stop = interruption();
  let committed = 0;
  while (instances.length) {
    const result = await client.commit(instances.splice(0, TRANSACTION_SIZE), {
      listen,
      signal: stop.signal,
      timeout: Number(flags.timeout) * 1000,
    }).catch((error) => {
      if (error?.code === "TIMEOUT" && !listen) {
        complain("If the peer calls back with the result, give --listen-port.");
      }
      throw error;
    });
    committed += result.committed.length;
    for (const { sopInstanceUid, reason } of result.failed) {
      for (const { path } of files.get(sopInstanceUid)!) {
        intake.fail(path, `not committed: ${describeStatus(reason)}`);
      }
    }
  }
  intake.finish(flags, {
    done: { committed },
    words: [`${peerOf(flags).aeTitle} has committed to ${count(committed, "instance")}`],
  });
}
