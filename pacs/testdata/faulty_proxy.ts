import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer, request as send } from "node:http";

export interface Message {
  headers: Record<string, string>;
  body: Buffer;
}
export interface Seen extends Message {
  method: string;
  url: string;
}
export interface Reply extends Message {
  status: number;
  /** Sends this many bytes of the body, and then drops the connection, or with `stall` falls silent. */
  cutAt?: number;
  stall?: boolean;
}

/** What happens to a request. `pass` sends it to the real server. */
export type Fault = (
  request: Seen,
  pass: () => Promise<Reply>,
) => Reply | "drop" | "stall" | Promise<Reply | "drop">;

export function refusal(status: number, code: string, headers: Record<string, string> = {}): Reply {
  return {
    status,
    headers,
    body: Buffer.from(`<?xml version="1.0"?>\n  <Error><Code>${code}</Code></Error>`),
  };
}

/** Stands between a client and an HTTP server on loopback, and spoils the requests that it is told to. */
export async function startFaultyProxy(serverPort: number) {
  const seen: Seen[] = [];
  let rules: { pattern: RegExp; faults: Fault[] }[] = [];

  function pass({ method, url, headers, body }: Seen): Promise<Reply> {
    return new Promise((resolve, reject) => {
      send({ host: "127.0.0.1", port: serverPort, method, path: url, headers, agent: false }, (response) => {
        const { "transfer-encoding": _, connection: __, ...headers } = response.headers as Message["headers"];
        Array.fromAsync(response)
          .then(
            (chunks) => resolve({ status: response.statusCode!, headers, body: Buffer.concat(chunks) }),
            reject,
          );
      }).on("error", reject).end(body);
    });
  }

  const server = createServer(async (incoming, response) => {
    try {
      const body = Buffer.concat(await Array.fromAsync(incoming));
      const request = {
        method: incoming.method!,
        url: incoming.url!,
        headers: incoming.headers,
        body,
      } as Seen;
      seen.push(request);
      const line = `${request.method} ${request.url} ${request.headers["x-amz-copy-source"] ? "copy" : ""}`;
      const fault = rules.find(({ pattern, faults }) => faults.length && pattern.test(line))?.faults.shift();
      const reply = await (fault ? fault(request, () => pass(request)) : pass(request));
      if (reply === "stall") return;
      if (reply === "drop") return void incoming.socket.destroy();
      response.writeHead(reply.status, reply.headers);
      if (reply.cutAt === undefined) response.end(reply.body);
      else response.write(reply.body.subarray(0, reply.cutAt), () => reply.stall || incoming.socket.end());
    } catch {
      incoming.socket.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    port: (server.address() as { port: number }).port,
    seen,
    /** The next requests whose "METHOD URL" matches get these faults, one each. A copy's line ends in "copy". */
    spoil: (pattern: RegExp, ...faults: Fault[]) => void rules.push({ pattern, faults }),
    /** Forgets all, and tells how many faults found no request. */
    reset(): number {
      const unused = rules.reduce((sum, { faults }) => sum + faults.length, 0);
      rules = [];
      seen.length = 0;
      return unused;
    },
    async [Symbol.asyncDispose]() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}
