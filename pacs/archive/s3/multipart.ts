import { type S3Client, S3Error, type S3Request } from "./client.ts";
import { element, elements, textOf } from "./xml.ts";

export const MAX_PARTS = 10_000;
/** Tells an object that this upload made from one that had the key before. */
const MARK = "x-amz-meta-upload";

function abort(client: S3Client, { key, id }: { key: string; id: string }): Promise<unknown> {
  return client.send({ method: "DELETE", key, query: { uploadId: id } }).catch((error) => {
    if (error.code !== "NoSuchUpload") throw error;
  });
}

/** One multipart upload. */
export class Multipart {
  #client: S3Client;
  #key: string;
  #id = "";
  #mark = crypto.randomUUID();
  #tags: string[] = [];

  private constructor(client: S3Client, key: string) {
    this.#client = client;
    this.#key = key;
  }

  static async begin(client: S3Client, key: string): Promise<Multipart> {
    const upload = new Multipart(client, key);
    const { text } = await client.send({
      method: "POST",
      key,
      query: { uploads: "" },
      headers: { [MARK]: upload.#mark },
      body: "",
      result: "UploadId",
    });
    upload.#id = textOf(text, "UploadId");
    return upload;
  }

  /** Sends a part, or has the server copy one. `index` counts from 0. */
  async put(index: number, part: Pick<S3Request, "body" | "headers" | "result" | "slowness">): Promise<void> {
    const query = { partNumber: String(index + 1), uploadId: this.#id };
    const { headers, text } = await this.#client.send({ method: "PUT", key: this.#key, query, ...part });
    this.#tags[index] = textOf(text, "ETag") || (headers.get("etag") ?? "");
  }

  async complete(): Promise<void> {
    const key = this.#key;
    const parts = this.#tags.map((tag, i) =>
      `<Part>${element("PartNumber", i + 1)}${element("ETag", tag)}</Part>`
    );
    try {
      await this.#client.send({
        method: "POST",
        key,
        query: { uploadId: this.#id },
        headers: { "content-type": "application/xml" },
        body: `<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`,
        result: "CompleteMultipartUploadResult",
        slowness: parts.length / 8,
      });
    } catch (error) {
      // If an attempt worked and its answer was lost, the next finds no such upload.
      if (!(error instanceof S3Error && error.code === "NoSuchUpload")) throw error;
      const found = await this.#client.send({ method: "HEAD", key }).catch(() => undefined);
      if (found?.headers.get(MARK) !== this.#mark) throw error;
    }
  }

  async abort(): Promise<void> {
    await abort(this.#client, { key: this.#key, id: this.#id });
  }
}

/**
 * The incomplete uploads whose keys begin with a text; none where the server or its policy does not tell.
 * With a delimiter, those further down come as their folders, perhaps more than once.
 */
export async function* incompleteUploads(
  client: S3Client,
  options: { start: string; delimiter?: "/" },
): AsyncGenerator<{ key: string; id: string; folder: boolean; began: number }> {
  const { prefix } = client.location;
  const { start, ...grouping } = options;
  const folderOf = (key: string) => ({ key, id: "", folder: true, began: 0 });
  for (let markers = {};;) {
    const query = { uploads: "", prefix: prefix + start, ...grouping, ...markers };
    const page = await client.send({ method: "GET", query, result: "ListMultipartUploadsResult" })
      .catch((error) =>
        error.code === "NotImplemented" || error.code === "AccessDenied" || Promise.reject(error)
      );
    if (page === true) return;
    for (const upload of elements(page.text, "Upload")) {
      const key = textOf(upload, "Key").slice(prefix.length);
      // SeaweedFS takes no notice of the delimiter.
      const end = grouping.delimiter ? key.indexOf("/", start.length) : -1;
      const id = textOf(upload, "UploadId"), began = Date.parse(textOf(upload, "Initiated"));
      yield end < 0 ? { key, id, folder: false, began } : folderOf(key.slice(0, end));
    }
    for (const group of elements(page.text, "CommonPrefixes")) {
      yield folderOf(textOf(group, "Prefix").slice(prefix.length, -1));
    }
    if (textOf(page.text, "IsTruncated") !== "true") return;
    markers = {
      "key-marker": textOf(page.text, "NextKeyMarker"),
      "upload-id-marker": textOf(page.text, "NextUploadIdMarker"),
    };
  }
}

export async function abortUploads(client: S3Client, start: string): Promise<void> {
  for (const upload of await Array.fromAsync(incompleteUploads(client, { start }))) {
    await abort(client, upload);
  }
}
