import { fileURLToPath } from "node:url";
import { findProgram } from "./peers.ts";

/** A child process whose output can be awaited. Disposal kills it. */
export class TestProcess implements AsyncDisposable {
  /** What it has printed so far. */
  stdout = "";
  stderr = "";
  /** Settles when it has ended and all its output is read. */
  readonly status: Promise<Deno.CommandStatus>;
  #child: Deno.ChildProcess;
  #changed = Promise.withResolvers<void>();
  #ended = false;

  constructor(child: Deno.ChildProcess) {
    this.#child = child;
    this.status = Promise.all([child.status, this.#collect("stdout"), this.#collect("stderr")])
      .then(([status]) => {
        this.#ended = true;
        this.#changed.resolve();
        return status;
      });
  }

  get pid(): number {
    return this.#child.pid;
  }

  /** Both streams together. */
  get output(): string {
    return this.stdout + this.stderr;
  }

  /** Waits until the output matches, and fails if the process ends first. */
  async waitFor(pattern: RegExp): Promise<RegExpMatchArray> {
    for (;;) {
      const match = this.output.match(pattern);
      if (match) return match;
      if (this.#ended) throw new Error(`The process ended without printing ${pattern}:\n${this.output}`);
      await this.#changed.promise;
    }
  }

  /** Sends a signal and waits for the end. */
  kill(signal: Deno.Signal = "SIGKILL"): Promise<Deno.CommandStatus> {
    try {
      this.#child.kill(signal);
    } catch {
      // It has ended already.
    }
    return this.status;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
  }

  async #collect(name: "stdout" | "stderr"): Promise<void> {
    for await (const text of this.#child[name].pipeThrough(new TextDecoderStream())) {
      this[name] += text;
      this.#changed.resolve();
      this.#changed = Promise.withResolvers();
    }
  }
}

/** Starts `[program, ...arguments]`. The program `deno` is the one that is running. */
export function startProcess([program, ...args]: string[], options: Deno.CommandOptions = {}): TestProcess {
  const path = program === "deno" ? Deno.execPath() : findProgram(program) ?? program;
  const env = { NO_COLOR: "1", ...options.env };
  return new TestProcess(
    new Deno.Command(path, { stdin: "null", ...options, args, env, stdout: "piped", stderr: "piped" })
      .spawn(),
  );
}

/** The command that runs a script of this workspace from any folder, with the permissions that tests have. */
export function denoArgs(script: URL, args: string[] = []): string[] {
  const config = fileURLToPath(new URL("../deno.json", import.meta.url));
  const lock = fileURLToPath(new URL("../deno.lock", import.meta.url));
  const permissions = ["read", "write", "net", "env", "run", "ffi", "sys"].map((name) => `--allow-${name}`);
  const flags = ["--quiet", "--config", config, `--lock=${lock}`, ...permissions];
  return ["deno", "run", ...flags, fileURLToPath(script), ...args];
}
