import { createHash } from "node:crypto";
import { AwsV4Signer } from "aws4fetch";
import { type Credentials, encode, REGION, type S3Location, urlOf } from "./location.ts";
import { elements, textOf } from "./xml.ts";

export interface Patience {
  attempts: number;
  /** The longest pause after the first failure, in milliseconds. It doubles with each. */
  backOff: number;
  /** How long the server may be silent, in milliseconds. A request gets as much again for each `BYTES_PER_TIMEOUT`. */
  timeout: number;
}

const PATIENCE: Patience = { attempts: 7, backOff: 200, timeout: 20_000 };
const BYTES_PER_TIMEOUT = 1 << 20;
const MAX_ANSWER_LENGTH = 1 << 24;
/** S3 allows 15 minutes. */
const MAX_SKEW = 4 * 60_000;
const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];
const TRANSIENT_CODES = [
  ...["InternalError", "ServiceUnavailable", "SlowDown", "RequestTimeout", "OperationAborted"],
  ...["BadDigest", "IncompleteBody"],
];

export interface S3Request {
  method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  /** Under the prefix. Without one, the request is for the bucket. */
  key?: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: Uint8Array<ArrayBuffer> | string;
  /** The root element of a good answer. S3 sends 200 before it has done long work, and any error after that. */
  result?: string;
  /** How many timeouts the server may take to begin its answer, beside those for the body. */
  slowness?: number;
}

/** An answer whose body is still to be read. Disposal drops the rest. */
export interface Answer extends Disposable {
  status: number;
  headers: Headers;
  chunks: AsyncIterable<Uint8Array>;
}

/** `code` is S3's, or empty if the answer had none. `status` is 0 if there was no whole answer. */
export class S3Error extends Error {
  override readonly name = "S3Error";
  readonly code: string;
  readonly status: number;
  readonly transient: boolean;

  constructor(message: string, { code = "", status = 0, transient = false }) {
    super(message);
    this.code = code;
    this.status = status;
    this.transient = transient;
  }
}

export function isTransientCode(code: string): boolean {
  return TRANSIENT_CODES.includes(code);
}

/** Adds a Signature Version 4, over every header, to the headers. */
export async function sign(
  request: { method: string; url: string; headers: Record<string, string> },
  options: { credentials: Credentials; region: string; time: number; cache?: Map<string, ArrayBuffer> },
): Promise<Headers> {
  const { credentials, region, time, cache } = options;
  const datetime = new Date(time).toISOString().replace(/[:-]|\.\d+/g, "");
  const settings = { service: "s3", region, datetime, cache, allHeaders: true };
  return (await new AwsV4Signer({ ...request, ...credentials, ...settings }).sign()).headers;
}

async function readText({ chunks }: Answer): Promise<string> {
  const decoder = new TextDecoder();
  let text = "";
  for await (const chunk of chunks) {
    text += decoder.decode(chunk, { stream: true });
    if (text.length > MAX_ANSWER_LENGTH) throw new S3Error("the answer is too long to be S3's", {});
  }
  return text;
}

/** Signed requests to one bucket, repeated where that can help. It follows no redirect. */
export class S3Client {
  readonly location: S3Location;
  #patience: Patience;
  #clockOffset = 0;
  #signingKeys = new Map<string, ArrayBuffer>();

  constructor(location: S3Location, patience: Partial<Patience> = {}) {
    this.location = { ...location };
    this.#patience = { ...PATIENCE, ...patience };
  }

  /** Gives the whole answer to a request that may be repeated. */
  send(request: S3Request): Promise<{ headers: Headers; text: string }> {
    return this.retry(() => this.sendOnce(request));
  }

  async sendOnce(request: S3Request): Promise<{ headers: Headers; text: string }> {
    using answer = await this.open(request);
    const text = await readText(answer);
    if (request.result && elements(text, request.result).length === 0) {
      if (textOf(text, "Code")) throw this.#refusal(answer, text);
      throw new S3Error(`the answer holds no ${request.result}`, { transient: true });
    }
    return { headers: answer.headers, text };
  }

  async retry<T>(attempt: () => Promise<T>): Promise<T> {
    for (let failures = 1;; failures++) {
      try {
        return await attempt();
      } catch (error) {
        await this.backOff(error, failures);
      }
    }
  }

  /** Pauses for a random time before the next attempt, or throws the error if there is to be none. */
  async backOff(error: unknown, failures: number): Promise<void> {
    const { attempts, backOff } = this.#patience;
    if (!(error instanceof S3Error && error.transient) || failures >= attempts) throw error;
    await new Promise((resolve) => setTimeout(resolve, Math.random() * backOff * 2 ** (failures - 1)));
  }

  /** One attempt, up to the headers of a successful answer. */
  async open(request: S3Request): Promise<Answer> {
    const { method, key, query = {}, slowness = 0 } = request;
    const body = typeof request.body === "string" ? new TextEncoder().encode(request.body) : request.body;
    const { region, credentials } = this.location;
    const search = Object.entries(query).map(([name, value]) => `${name}=${encode(value)}`).join("&");
    const url = urlOf(this.location, key) + (search && `?${search}`);
    const time = Date.now() + this.#clockOffset;
    const checksum = body && { "content-md5": createHash("md5").update(body).digest("base64") };
    const headers = await sign(
      { method, url, headers: { ...request.headers, ...checksum } },
      { credentials, region, time, cache: this.#signingKeys },
    );
    // Unsigned, as proxies rewrite it. A range counts the bytes as they are stored.
    headers.set("accept-encoding", "identity");

    const stop = new AbortController();
    const within = async <T>(timeouts: number, work: Promise<T>): Promise<T> => {
      const limit = Math.round(timeouts * this.#patience.timeout);
      const timer = setTimeout(() => stop.abort(), limit);
      try {
        return await work;
      } catch (error) {
        if (error instanceof Deno.errors.NotCapable) throw error;
        const { message, cause } = error as Error;
        const reason = stop.signal.aborted ? `silent for ${limit} ms` : (cause as Error)?.message ?? message;
        throw new S3Error(`no answer from ${new URL(url).host}: ${reason}`, { transient: true });
      } finally {
        clearTimeout(timer);
      }
    };
    const response = await within(
      1 + slowness + (body?.length ?? 0) / BYTES_PER_TIMEOUT,
      fetch(url, { method, headers, body, redirect: "manual", signal: stop.signal }),
    );
    const reader = response.body?.getReader();
    // The clock runs only while we wait for the server, so a slow consumer causes no timeout.
    async function* chunks(): AsyncGenerator<Uint8Array> {
      while (reader) {
        const { done, value } = await within(1 + slowness, reader.read());
        if (done) return;
        yield value;
      }
    }
    const answer = {
      status: response.status,
      headers: response.headers,
      chunks: chunks(),
      [Symbol.dispose]: () => void reader?.cancel().catch(() => {}),
    };
    if (response.ok) return answer;
    using failed = answer;
    const text = await readText(failed);
    // The refusal of a HEAD has no body, so its 400 may be a RequestTimeout.
    const retry = this.#adapt(failed, { text, region, time }) || (method === "HEAD" && failed.status === 400);
    throw this.#refusal(failed, text, retry);
  }

  /** Learns the bucket's region or the server's time from a refusal. Tells whether that changes the request. */
  #adapt({ status, headers }: Answer, sent: { text: string; region: string; time: number }): boolean {
    const region = headers.get("x-amz-bucket-region") ?? textOf(sent.text, "Region");
    if ([301, 307, 400].includes(status) && REGION.test(region) && region !== sent.region) {
      this.location.region = region;
      return true;
    }
    // Servers differ in the code that they give for this.
    const serverTime = Date.parse(headers.get("date") ?? "");
    if ((status === 403 || status === 400) && Math.abs(serverTime - sent.time) > MAX_SKEW) {
      this.#clockOffset = serverTime - Date.now();
      return true;
    }
    return false;
  }

  #refusal({ status }: Answer, text: string, retry = false): S3Error {
    const code = /^[\w.]*/.exec(textOf(text, "Code"))![0];
    let detail = [code, textOf(text, "Message")].filter(Boolean).join(": ");
    // Some servers quote the request.
    for (const secret of Object.values(this.location.credentials)) {
      if (secret) detail = detail.replaceAll(secret, "***");
    }
    detail = detail.replace(/\s+/g, " ").slice(0, 300);
    return new S3Error(`S3 answered ${status}${detail && ` ${detail}`}`, {
      code,
      status,
      transient: retry || TRANSIENT_STATUSES.includes(status) || isTransientCode(code),
    });
  }
}
