import type { StoredInstance } from "../../archive/stored_instance.ts";
import { singleUse } from "../../data/single_use.ts";
import { TransferSyntax } from "../../data/transfer_syntax.ts";
import { canConvert, encoderFor, NATIVE } from "../../pixels/syntaxes.ts";
import type { Exchange } from "../exchange.ts";
import { covers, type MediaRange, negotiate } from "../http/media_type.ts";
import { contentType, MultipartWriter, type Part } from "../http/multipart_writer.ts";
import { notModified, streamReply } from "../http/reply.ts";
import { entityTag, instancesOf } from "../resource.ts";
import { allFrames, checkFrames, imageOf, parseFrameList } from "./images.ts";
import { linker } from "./links.ts";
import { frameSyntax, mediaTypeOf, OCTETS, syntaxesOf } from "./media_types.ts";

interface Form {
  multipart: boolean;
  type: string;
  transferSyntax: string;
}

/** The type and syntax in which frames that are stored in one syntax meet an entry of Accept. */
function formFor(stored: string, range: MediaRange): Omit<Form, "multipart"> | undefined {
  const { type, transferSyntax: asked } = range;
  const family = syntaxesOf(type);
  const possible = (to: string) =>
    to === stored || (canConvert(stored, to) &&
      (encoderFor(to) !== "native" || to === NATIVE || to === TransferSyntax.ImplicitVRLittleEndian));
  let candidates: string[];
  if (asked !== undefined && asked !== "*") candidates = [asked];
  else if (family) candidates = [stored, family[0]];
  else if (type === OCTETS) candidates = [asked ? stored : NATIVE];
  else candidates = asked || !covers(range, OCTETS) ? [stored] : [NATIVE, stored];
  const transferSyntax = candidates.find((to) =>
    possible(to) && (family ? family.includes(to) : type === OCTETS || covers(range, mediaTypeOf(to)))
  );
  if (!transferSyntax) return undefined;
  return { type: family || type === OCTETS ? type : mediaTypeOf(transferSyntax), transferSyntax };
}

/** Frames by their numbers; without numbers, the whole of the pixel data. */
export async function framesReply(
  exchange: Exchange,
  instance: StoredInstance,
  numbers?: readonly number[],
): Promise<Response> {
  const image = await imageOf(exchange, instance);
  const stored = frameSyntax(instance.transferSyntax);
  if (numbers) checkFrames(image, numbers);
  const count = numbers?.length ?? image.frameCount;
  const form = negotiate<Form>(exchange, {
    offer(range) {
      const found = formFor(stored, range);
      const multipart = range.multipart ?? true;
      const onePart = count === 1 || (!numbers && found?.transferSyntax === NATIVE);
      return found && (multipart || onePart) && { ...found, multipart };
    },
    available: `multipart/related with the type ${OCTETS} and transfer-syntax=* (it is stored in ${stored})`,
  });
  const etag = `W/${entityTag([instance], form)}`;
  const known = notModified(exchange, etag);
  if (known) return known;

  const { type, transferSyntax } = form;
  const location = linker(exchange)(instance);
  // A file may declare a codec and hold plain pixels. A part of this type can say so itself.
  const asStored = form.multipart && type === OCTETS && transferSyntax === stored;
  const read = (number: number) => image.readFrame(number - 1, asStored ? {} : { transferSyntax });
  async function* joined(): AsyncGenerator<Uint8Array> {
    for (const number of numbers ?? allFrames(image)) yield singleUse((await read(number)).bytes);
  }
  async function* parts(): AsyncGenerator<Part> {
    // PS3.18 8.7.3.3: uncompressed bulk data is one part, and compressed bulk data a part for each frame.
    if (!numbers && transferSyntax === NATIVE) {
      return yield { type, transferSyntax, location: `${location}/bulkdata/7FE00010`, body: joined() };
    }
    for (const number of numbers ?? allFrames(image)) {
      const { bytes, transferSyntax: actual } = await read(number);
      yield {
        type,
        transferSyntax: asStored ? actual : transferSyntax,
        length: bytes.length,
        location: `${location}/frames/${number}`,
        body: [singleUse(bytes)],
      };
    }
  }
  const writer = form.multipart ? new MultipartWriter(type) : undefined;
  return await streamReply(exchange, writer?.chunks(parts()) ?? joined(), {
    headers: { etag, "content-type": writer?.contentType ?? contentType(form) },
  });
}

/** PS3.18 10.4.1.1.6 */
export async function retrieveFrames(exchange: Exchange): Promise<Response> {
  const numbers = parseFrameList(exchange.params.frames!);
  const [instance] = await instancesOf(exchange);
  return await framesReply(exchange, instance, numbers);
}
