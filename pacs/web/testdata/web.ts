import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { concat } from "../../data/bytes.ts";
import { instanceFrom, writeDicom } from "../../data/mod.ts";
import { convertFile } from "../../pixels/mod.ts";
import { gantry } from "../../testdata/gantry.ts";
import { bytesOf, image } from "../../testdata/images.ts";

export const EXPLICIT = "1.2.840.10008.1.2.1";
export const OCTET_PARTS = 'multipart/related; type="application/octet-stream"';
export const DICOM_PARTS = 'multipart/related; type="application/dicom"';

/** The address of the instance with a UID, in the series that `image` makes by default. */
export const at = (uid) => `/dicom-web/studies/1.2.3/series/1.2.3.1/instances/${uid}`;
export const value = (json, tag) => json[tag]?.Value?.[0];
export const counting = (length) => new Uint8Array(length).map((_, i) => i * 7 + (i >> 8));

/** A running archive, with short ways to fill it and to ask it. */
export async function web(options) {
  const running = await gantry(options);
  const base = `http://127.0.0.1:${running.server.http.port}`;
  const get = (path, accept = "*/*", headers = {}) =>
    fetch(new URL(path, base), { headers: { accept, ...headers } });
  return {
    ...running,
    base,
    get,
    call: (method, path, init) => fetch(base + path, { method, ...init }),
    async json(path) {
      const response = await get(path);
      assert(response.ok, `${path}: ${response.status}`);
      return response.status === 204 ? [] : await response.json();
    },
    /** Stores an image, converted if a syntax is given, and gives its file. */
    async put(values, to) {
      const plain = writeDicom(image(values));
      const file = to ? await bytesOf(await convertFile(() => [plain], { to })) : plain;
      await running.archive.store(await instanceFrom(file));
      return file;
    },
  };
}

export async function refused(responding, status, pattern) {
  const response = await responding;
  const text = await response.text();
  assert.equal(response.status, status, text.slice(0, 300));
  assert.match(JSON.parse(text).error, pattern);
  return response;
}

/** The parts of a reply, which must be laid out as strictly as viewers need. */
export async function partsOf(responding) {
  const response = await responding;
  const text = Buffer.from(await response.arrayBuffer()).toString("latin1");
  assert.equal(response.status, 200, text.slice(0, 300));
  const [, boundary] = /^multipart\/related; type="[^"]+"; boundary=(.+)$/.exec(
    response.headers.get("content-type"),
  );
  const pieces = `\r\n${text}`.split(`\r\n--${boundary}`);
  assert.deepEqual([pieces.shift(), pieces.pop()], ["", "--\r\n"]);
  return pieces.map((piece) => {
    const end = piece.indexOf("\r\n\r\n");
    assert(end < 1000);
    const bytes = new Uint8Array(Buffer.from(piece.slice(end + 4), "latin1"));
    return { type: /^Content-Type: (.*)$/m.exec(piece.slice(0, end))[1], bytes };
  });
}

export function multipart(files, { type = "application/dicom", closed = true } = {}) {
  const text = (words) => new TextEncoder().encode(words);
  return concat([
    ...files.flatMap((file) => [text(`\r\n--B\r\nContent-Type: ${type}\r\n\r\n`), file]),
    text(closed ? "\r\n--B--" : ""),
  ]);
}

/** A connection on which a test writes HTTP by hand. */
export async function rawConnection(port, text) {
  const connection = await Deno.connect({ hostname: "127.0.0.1", port });
  await connection.write(new TextEncoder().encode(text));
  return connection;
}

/** Asks again until the answer is yes. */
export async function until(check) {
  for (const deadline = Date.now() + 30_000; !await check();) {
    assert(Date.now() < deadline, `never true: ${check}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

export const basic = (name, password) => ({
  authorization: `Basic ${Buffer.from(`${name}:${password}`).toString("base64")}`,
});
export const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** Makes a request such as `POST /api/users`. A body that is not bytes goes as JSON. */
export function send({ base }, line, { body, headers } = {}) {
  const [method, path] = line.split(" "), isFile = body instanceof Uint8Array;
  return fetch(base + path, {
    method,
    body: isFile ? body : JSON.stringify(body),
    headers: { ...body && { "content-type": isFile ? "application/dicom" : "application/json" }, ...headers },
  });
}
