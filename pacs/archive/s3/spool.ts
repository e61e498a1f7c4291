// S3 wants the length and checksum of a request before its bytes, and at least 5 MiB in a part, so a part has to be
// held whole. Waiting for memory would let a few slow senders stall all others: what does not fit goes to a file.

/** For all the parts that are being filled or wait to be sent. */
const MAX_HELD = 32 << 20;
/** For all the parts that are being sent. The runtime copies each once more. */
const MAX_SENDING = 24 << 20;
/** What an array costs beside its bytes. */
const OVERHEAD = 256;

let held = 0;
let sending = 0;
const waiting: { length: number; admit: () => void }[] = [];

function admitWaiting(): void {
  while (waiting.length && (sending === 0 || sending + waiting[0].length <= MAX_SENDING)) {
    const { length, admit } = waiting.shift()!;
    sending += length;
    admit();
  }
}

/** A file that has no name, so that no crash leaves it behind. */
function openScratchFile(): Deno.FsFile {
  const path = Deno.makeTempFileSync({ prefix: "gantry-" });
  try {
    return Deno.openSync(path, { read: true, write: true });
  } finally {
    Deno.removeSync(path);
  }
}

/** The bytes of one request: the first of them in memory, and the rest in a file. */
export class Spool implements Disposable {
  length = 0;
  #chunks: Uint8Array[] = [];
  #held = 0;
  #file: Deno.FsFile | undefined;

  add(chunk: Uint8Array): void {
    const cost = chunk.length + OVERHEAD;
    if (!this.#file && held + cost <= MAX_HELD) {
      this.#chunks.push(new Uint8Array(chunk));
      this.#held += cost;
      held += cost;
    } else {
      this.#file ??= openScratchFile();
      for (let at = 0; at < chunk.length;) at += this.#file.writeSync(chunk.subarray(at));
    }
    this.length += chunk.length;
  }

  /** Hands the bytes over when it is their turn, which depends on the server alone. The spool is then used up. */
  async send(request: (body: Uint8Array<ArrayBuffer>) => Promise<unknown>): Promise<void> {
    const { length } = this;
    await new Promise<void>((admit) => {
      waiting.push({ length, admit });
      admitWaiting();
    });
    try {
      await request(await this.#take());
    } finally {
      sending -= length;
      admitWaiting();
    }
  }

  [Symbol.dispose](): void {
    held -= this.#held;
    this.#held = 0;
    this.#chunks = [];
    this.#file?.close();
    this.#file = undefined;
  }

  async #take(): Promise<Uint8Array<ArrayBuffer>> {
    using _ = this;
    const body = new Uint8Array(this.length);
    let at = 0;
    for (const chunk of this.#chunks) {
      body.set(chunk, at);
      at += chunk.length;
    }
    this.#file?.seekSync(0, Deno.SeekMode.Start);
    while (at < body.length) {
      const count = await this.#file?.read(body.subarray(at));
      if (!count) throw new Error("its temporary file has shrunk");
      at += count;
    }
    return body;
  }
}
