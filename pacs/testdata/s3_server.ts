// Runs s3rver on loopback: `s3_server.ts FOLDER PORT`. It checks signatures, and does the storing, copying and
// listing. What S3 does and s3rver does not is added in front of it: Content-MD5 is verified, incomplete uploads can
// be listed and aborted, a write is atomic, and a listing has every folder.
import { Buffer } from "node:buffer";
import crypto, { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { join } from "node:path";
import { Readable } from "node:stream";
// deno-lint-ignore no-import-prefix -- only tests need it, so it stays out of the package's dependencies
import S3rver from "npm:@20minutes/s3rver@5.0.0";

// Its continuation tokens are in DES, which the runtime has only as the same cipher thrice.
for (const name of ["createCipheriv", "createDecipheriv"] as const) {
  const create = crypto[name];
  Object.assign(crypto, {
    [name]: (_: string, key: Buffer, iv: Buffer) =>
      create("des-ede3-cbc", Buffer.concat([key, key, key]), iv),
  });
}

const [directory, port] = Deno.args;
const server = new S3rver({
  directory,
  silent: true,
  vhostBuckets: false,
  configureBuckets: [{ name: "gantry" }],
});
await server.configureBuckets();
const uploadsFolder = server.store.getResourcePath("gantry", undefined, "uploads");

// It misses a common prefix that has only folders directly under it.
const listObjects = server.store.listObjects.bind(server.store);
server.store.listObjects = async (bucket: string, options: { prefix?: string; delimiter?: string }) => {
  const page = await listObjects(bucket, options);
  const { prefix = "", delimiter } = options, folder = join(directory, bucket, prefix);
  if (!delimiter || page.isTruncated || !existsSync(folder)) return page;
  const folders = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  return { ...page, commonPrefixes: folders.map(({ name }) => `${prefix}${name}/`).sort() };
};

const tag = (name: string, text: string) => `<${name}>${text.replace(/&/g, "&amp;")}</${name}>`;

function listUploads(query: URLSearchParams): string {
  const prefix = query.get("prefix") ?? "";
  const found = new Set<string>();
  for (const id of existsSync(uploadsFolder) ? readdirSync(uploadsFolder) : []) {
    const path = join(uploadsFolder, id, "key");
    const key = readFileSync(path, "utf8");
    if (!key.startsWith(prefix)) continue;
    const slash = query.has("delimiter") ? key.indexOf("/", prefix.length) : -1;
    const began = tag("Initiated", statSync(path).mtime.toISOString());
    found.add(
      slash < 0
        ? `<Upload>${tag("Key", key)}${tag("UploadId", id)}${began}</Upload>`
        : `<CommonPrefixes>${tag("Prefix", key.slice(0, slash + 1))}</CommonPrefixes>`,
    );
  }
  return `<ListMultipartUploadsResult>${[...found].join("")}</ListMultipartUploadsResult>`;
}

/** Answers a request that s3rver would get wrong. */
function supplement(request: IncomingMessage, body: Buffer): [number, string] | undefined {
  const query = new URL(request.url!, "http://127.0.0.1").searchParams;
  const refusal = (code: string) => `<Error>${tag("Code", code)}</Error>`;
  const digest = request.headers["content-md5"];
  if (digest && digest !== createHash("md5").update(body).digest("base64")) {
    return [400, refusal("BadDigest")];
  }
  if (request.method === "GET" && query.has("uploads")) return [200, listUploads(query)];
  const id = query.get("uploadId");
  if (id === null) return;
  if (!/^\w+$/.test(id) || !existsSync(join(uploadsFolder, id))) return [404, refusal("NoSuchUpload")];
  if (request.method !== "DELETE") return;
  rmSync(join(uploadsFolder, id), { recursive: true });
  return [204, ""];
}

interface Context {
  req: IncomingMessage;
  res: ServerResponse;
  respond: boolean;
}

let turn: Promise<unknown> = Promise.resolve();
server.middleware.unshift(async (context: Context, next: () => Promise<void>) => {
  const { req: request, res: response } = context;
  const body = Buffer.concat(await Array.fromAsync(request));
  const { method, url, headers, socket } = request;
  context.req = Object.assign(Readable.from([body]), { method, url, headers, socket }) as IncomingMessage;
  // One at a time: s3rver writes in place, and a deletion removes a folder that another request is about to use.
  const done = turn.then(() => {
    const answer = supplement(request, body);
    if (!answer) return next();
    context.respond = false;
    response.writeHead(answer[0]).end(answer[1]);
  });
  turn = done.catch(() => {});
  await done;
});

createServer({ keepAliveTimeout: 0 }, server.callback())
  .listen(Number(port), "127.0.0.1", () => console.log("S3 is ready"));
