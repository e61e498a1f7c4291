import { AssociationError } from "../association/errors.ts";
import { ServerError } from "../server/checks.ts";
import { AccountError } from "../web/accounts.ts";
import type { CredentialFlags } from "./client_credentials.ts";

export const Exit = { ok: 0, failed: 1, usage: 2, unreachable: 3, interrupted: 130 } as const;

/** How to run this program again, for the commands that it suggests. */
export const PROGRAM: string = Deno.env.get("INIT_CWD") ? "deno task gantry" : "gantry";

const encoder = new TextEncoder();

/** Files and peers choose much of what is printed, so none of it may act on the terminal. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function print(text: string): void {
  const bytes = encoder.encode(text + "\n");
  try {
    for (let at = 0; at < bytes.length;) at += Deno.stdout.writeSync(bytes.subarray(at));
  } catch (error) {
    // As when piped into `head`.
    if (error instanceof Deno.errors.BrokenPipe) Deno.exit(Exit.ok);
    throw error;
  }
}

let progressShown = false;
let lastProgress = performance.now();

function clearProgress(): void {
  if (progressShown) Deno.stderr.writeSync(encoder.encode("\r\x1b[K"));
  progressShown = false;
}

/** One line that is rewritten on a terminal, and a line now and then elsewhere. */
export function progress(text: string): void {
  const terminal = Deno.stderr.isTerminal();
  const now = performance.now();
  if (now - lastProgress < (terminal ? 100 : 5000)) return;
  lastProgress = now;
  clearProgress();
  Deno.stderr.writeSync(encoder.encode(terminal ? text : text + "\n"));
  progressShown = terminal;
}

export function complain(text: string): void {
  clearProgress();
  console.error(printable(text));
}

/** Prints what a command did: as JSON with `--json`, and else in words. */
export function report({ json }: { json?: boolean }, result: { data: unknown; words: string }): void {
  clearProgress();
  print(json ? JSON.stringify(result.data) : result.words);
}

export function count(number: number, noun: string): string {
  return `${number} ${number === 1 ? noun : noun.replace(/y$/, "ie") + "s"}`;
}

/** An error's message, without the system's own wording of what the user knows already. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const system = /^(.*) \(os error \d+\)(?:: \w+ '(.*?)')?/.exec(error.message);
  return system ? [system[2], system[1]].filter(Boolean).join(": ") : error.message;
}

/** A peer does not say that it wanted TLS, a certificate or another password. */
export function credentialHint(error: unknown, { tls, tlsCa, tlsCert, user }: CredentialFlags): string {
  if (!(error instanceof AssociationError)) return "";
  if (user !== undefined && error.rejection?.reason === 1) return "; check --user and GANTRY_PASSWORD";
  if (error.code !== "CONNECTION_LOST" || tlsCert) return "";
  return tls || tlsCa
    ? "; if the peer wants a certificate, give --tls-cert and --tls-key"
    : "; if that port is for TLS, add --tls";
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof DOMException && error.name === "AbortError") return Exit.interrupted;
  if (error instanceof ServerError && error.code === "INVALID_SETTING") return Exit.usage;
  if (error instanceof AccountError && error.code === "INVALID") return Exit.usage;
  return error instanceof AssociationError ? Exit.unreachable : Exit.failed;
}

/** Calls `first` on SIGINT or SIGTERM, and `again` on a later one. */
export function onStopSignal(first: () => void, again: () => void): Disposable {
  const signals: Deno.Signal[] = ["SIGINT", Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM"];
  let firstAt: number | undefined;
  const listener = () => {
    // A task runner passes on the Ctrl-C that the terminal has sent us too.
    if (firstAt !== undefined) return void (performance.now() - firstAt > 500 && again());
    firstAt = performance.now();
    first();
  };
  for (const signal of signals) Deno.addSignalListener(signal, listener);
  return { [Symbol.dispose]: () => signals.forEach((signal) => Deno.removeSignalListener(signal, listener)) };
}

/** A signal that Ctrl-C aborts, so that work stops in good order. A second one ends the process. */
export function interruption(): { signal: AbortSignal } & Disposable {
  const controller = new AbortController();
  const abort = () => controller.abort(new DOMException("Interrupted", "AbortError"));
  return { signal: controller.signal, ...onStopSignal(abort, () => Deno.exit(Exit.interrupted)) };
}
