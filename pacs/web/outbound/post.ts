import { concat } from "../../data/bytes.ts";

export interface PostOptions {
  /** What errors call the other side. Its address may hold a secret. */
  name: string;
  headers: Record<string, string>;
  body: string | { length: number; chunks: AsyncIterable<Uint8Array> };
  /** For how many milliseconds the other side may neither read nor answer. */
  idleTimeout: number;
  signal: AbortSignal;
}

export interface Answer {
  status: number;
  /** The start of the body. */
  text: string;
}

const MAX_ANSWER = 1 << 20;

export function basicAuthorization(user: string, password: string): string {
  return `Basic ${new TextEncoder().encode(`${user}:${password}`).toBase64()}`;
}

/**
 * `fetch` drops a Content-Length that it is given and sends a stream chunked, which servers limit or refuse. Of a blob
 * it states the size, and reads the stream.
 */
function sizedBody(size: number, chunks: AsyncIterable<Uint8Array>): Blob {
  return Object.defineProperties(new Blob(), {
    size: { value: size },
    stream: { value: () => ReadableStream.from(chunks) },
  });
}

/** The innermost cause, without the address that the runtime repeats. */
function networkReason(error: unknown): string {
  const { message, cause } = error as Error;
  if (cause instanceof Error) return networkReason(cause);
  return `${message}`.replace(/^.*(client error \(\w+\):|\bhttps?:\/\/\S+) /s, "").replace(
    / \(os error \d+\)/,
    "",
  );
}

/** Whether `post` failed because the other side hung up on the request, as some do on one that is too large. */
export function wasCutOff(error: unknown): boolean {
  return error instanceof Error &&
    (/client error \((?!Connect\))/.test(error.message) || wasCutOff(error.cause));
}

/** Gives any answer that may be about what was posted, and throws if the other side would take nothing at all. */
export async function post(
  url: string,
  { name, headers, body, idleTimeout, signal }: PostOptions,
): Promise<Answer> {
  const refuse = (reason: string, cause?: unknown) =>
    new Error(`Cannot post to ${name}: ${reason}`, { cause });
  const end = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined;
  function progress(): void {
    clearTimeout(timer);
    if (end.signal.aborted) return;
    timer = setTimeout(() => end.abort(new Error(`it was silent for ${idleTimeout / 1000} s`)), idleTimeout);
  }
  async function* watched(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      progress();
      yield chunk;
    }
  }
  let upload: AsyncGenerator<Uint8Array> | undefined;
  let status: number;
  const chunks: Uint8Array[] = [];
  try {
    progress();
    const response = await fetch(url, {
      method: "POST",
      headers,
      body: typeof body === "string" ? body : sizedBody(body.length, upload = watched(body.chunks)),
      // Images and credentials go to the address that was configured, and to no other.
      redirect: "manual",
      signal: AbortSignal.any([signal, end.signal]),
    });
    status = response.status;
    let length = 0;
    for await (const chunk of response.body ?? []) {
      chunks.push(chunk);
      if ((length += chunk.length) > MAX_ANSWER) break;
    }
  } catch (cause) {
    throw refuse(networkReason(cause), cause);
  } finally {
    clearTimeout(timer);
    // An answer may come before the body has gone, whose file would then stay open.
    end.abort();
    upload?.return(undefined).catch(() => {});
  }
  if (status >= 300 && status < 400) {
    throw refuse(`it answered ${status}, a redirect; give the address that it leads to`);
  }
  if ([401, 403, 407].includes(status)) throw refuse(`it answered ${status}; check the credentials`);
  if ([404, 405, 410, 501].includes(status)) throw refuse(`it answered ${status}; check the address`);
  if ([408, 411, 429, 502, 503, 504, 507].includes(status)) throw refuse(`it answered ${status}`);
  return { status, text: new TextDecoder().decode(concat(chunks)) };
}
