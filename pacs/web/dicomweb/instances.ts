import type { StoredInstance } from "../../archive/stored_instance.ts";
import { encodeFileHeader } from "../../data/file_header.ts";
import { fileChunks } from "../../data/instance.ts";
import { singleUseChunks } from "../../data/single_use.ts";
import { TransferSyntax } from "../../data/transfer_syntax.ts";
import { canConvert, convertDataSet } from "../../pixels/convert.ts";
import { PixelError } from "../../pixels/errors.ts";
import type { Exchange } from "../exchange.ts";
import { acceptedRanges, covers, type MediaRange, negotiate } from "../http/media_type.ts";
import { contentType, MultipartWriter, type Part } from "../http/multipart_writer.ts";
import { notModified, streamReply } from "../http/reply.ts";
import { entityTag, instancesOf } from "../resource.ts";
import { zipReply } from "../zip.ts";
import { linker } from "./links.ts";
import { DICOM, mayBeLossy } from "./media_types.ts";

/** The syntax to send an instance in. If none was named, the stored one will do where conversion fails. */
export interface Choice {
  to: string;
  named: boolean;
}

export function chooseSyntax(stored: string, asked: string | undefined): Choice | undefined {
  if (asked === "*" || asked === stored) return { to: stored, named: true };
  if (asked !== undefined) return canConvert(stored, asked) ? { to: asked, named: true } : undefined;
  // PS3.18 8.7.3.4: explicit little endian is the default, except for what is held only in a lossy form.
  const to = TransferSyntax.ExplicitVRLittleEndian;
  return { to: !mayBeLossy(stored) && canConvert(stored, to) ? to : stored, named: false };
}

async function filePart(instance: StoredInstance, { to, named }: Choice): Promise<Part> {
  const { transferSyntax: from, sopClassUid, sopInstanceUid, sourceAeTitle } = instance;
  if (to !== from) {
    try {
      const dataSet = await convertDataSet(instance.open, { from, to });
      const body = fileChunks({ sopClassUid, sopInstanceUid, sourceAeTitle, transferSyntax: to, dataSet });
      return { type: DICOM, transferSyntax: to, body };
    } catch (error) {
      if (named || !(error instanceof PixelError)) throw error;
    }
  }
  const length = encodeFileHeader(instance).length + instance.length;
  return { type: DICOM, transferSyntax: from, length, body: singleUseChunks(fileChunks(instance)) };
}

/** One instance as a bare Part 10 file. */
export async function fileReply(
  exchange: Exchange,
  instance: StoredInstance,
  choice: Choice,
): Promise<Response> {
  const etag = entityTag([instance], choice.to);
  const known = notModified(exchange, etag);
  if (known) return known;
  const part = await filePart(instance, choice);
  const headers = { etag, "content-type": contentType(part) };
  return await streamReply(exchange, part.body, {
    headers: part.length === undefined ? headers : { ...headers, "content-length": `${part.length}` },
  });
}

/** A study, a series or an instance as Part 10 files (PS3.18 10.4.1.1.1). */
export async function retrieveInstances(exchange: Exchange): Promise<Response> {
  const instances = await instancesOf(exchange);
  const ranges = acceptedRanges(exchange);
  const stored = [...new Set(instances.map(({ transferSyntax }) => transferSyntax))];
  const isMultipart = (range: MediaRange) => range.multipart !== false && covers(range, DICOM);
  // Each instance takes the first entry that suits it.
  const choices = stored.map((from) =>
    ranges.filter(isMultipart).map((range) => chooseSyntax(from, range.transferSyntax)).find(Boolean)
  );

  async function multipartReply(): Promise<Response> {
    const etag = `W/${entityTag(instances, choices)}`;
    const writer = new MultipartWriter(DICOM);
    const link = linker(exchange);
    async function* parts(): AsyncGenerator<Part> {
      for (const instance of instances) {
        const choice = choices[stored.indexOf(instance.transferSyntax)]!;
        yield { ...await filePart(instance, choice), location: link(instance) };
      }
    }
    const headers = { etag, "content-type": writer.contentType };
    return notModified(exchange, etag) ?? await streamReply(exchange, writer.chunks(parts()), { headers });
  }

  return await negotiate(exchange, {
    offer(range) {
      if (isMultipart(range)) return choices.every(Boolean) && multipartReply();
      if (range.multipart) return undefined;
      const asked = range.transferSyntax;
      if (exchange.params.instance !== undefined && covers(range, DICOM)) {
        const choice = chooseSyntax(stored[0], asked);
        return choice && fileReply(exchange, instances[0], choice);
      }
      const asStored = asked === undefined || asked === "*" || stored.every((uid) => uid === asked);
      return asStored && covers(range, "application/zip") && zipReply(exchange, instances);
    },
    available: `multipart/related with the type ${DICOM} and transfer-syntax=* (it is stored in ${
      stored.join(", ")
    })`,
  });
}
