import { ArchiveError, storageError } from "../errors.ts";
import { type S3Client, S3Error } from "./client.ts";

/** Reads an object or a range of it. After a cut it goes on where it was, provided the object is the same. */
export async function* readObject(
  client: S3Client,
  { key, offset, length = Infinity }: { key: string; offset: number; length?: number },
): AsyncGenerator<Uint8Array> {
  const end = offset + length;
  let position = offset, version: string | null | undefined;
  try {
    for (let failures = 0; position < end;) {
      try {
        const range = `bytes=${position}-${end === Infinity ? "" : end - 1}`;
        using answer = await client.open({
          method: "GET",
          key,
          headers: range === "bytes=0-" ? {} : { range },
        });
        const tag = answer.headers.get("etag");
        if ((version ??= tag) !== tag) throw new Error("it was replaced while it was read");
        // A server may ignore the range, and send all.
        const [, first = 0, size = answer.headers.get("content-length") ?? NaN] =
          /^bytes (\d+)-\d+\/(\d+)$/.exec(answer.headers.get("content-range") ?? "") ?? [];
        let at = Number(first);
        if (at > position || (answer.status === 206 && !answer.headers.has("content-range"))) {
          throw new Error("the server sent another range than was asked for");
        }
        for await (const chunk of answer.chunks) {
          const wanted = chunk.subarray(position - at, Math.max(0, end - at));
          at += chunk.length;
          if (wanted.length === 0 && at > end) break;
          if (wanted.length === 0) continue;
          position += wanted.length;
          failures = 0;
          yield wanted;
        }
        if (position === end || !(at < Number(size))) break;
        throw new S3Error("the answer ended early", { transient: true });
      } catch (error) {
        if (error instanceof S3Error && error.status === 416) break;
        await client.backOff(error, ++failures);
      }
    }
  } catch (cause) {
    // Only this code: a missing bucket, or a 404 from something that is not S3, says nothing of the file.
    if (!(cause instanceof S3Error && cause.code === "NoSuchKey")) throw storageError(`read ${key}`, cause);
    throw new ArchiveError("DAMAGED", `Cannot read ${key}: the file is missing`, { cause });
  }
  if (position < end && end !== Infinity) {
    throw new ArchiveError(
      "DAMAGED",
      `Cannot read ${key}: it is ${end - position} bytes shorter than it was`,
    );
  }
}
