import { extname } from "node:path";
import type { Chunks } from "../data/chunk_reader.ts";
import { readDicom } from "../data/part10.ts";
import { TransferSyntax } from "../data/transfer_syntax.ts";
import { uidName } from "../data/uid.ts";
import { readChunks } from "../files/read_instance.ts";
import { saveFile } from "../files/save.ts";
import { convertFile, encodePng, openFileSource, openImage } from "../pixels/mod.ts";
import { invalidSetting, wholeNumber } from "../server/checks.ts";
import { readFile } from "./dump.ts";
import { encodeJsonFile, readJsonFile } from "./json_file.ts";
import { complain, interruption, progress, report } from "./output.ts";

/** The path of a DICOM file, or the bytes of one that was made from JSON. */
type Input = string | Uint8Array;

interface ConvertFlags {
  transferSyntax?: string;
  frame?: string;
  window?: string;
  force?: boolean;
  json?: boolean;
}

const SHORT_NAMES = {
  "explicit": TransferSyntax.ExplicitVRLittleEndian,
  "implicit": TransferSyntax.ImplicitVRLittleEndian,
  "deflate": TransferSyntax.DeflatedExplicitVRLittleEndian,
  "big-endian": TransferSyntax.ExplicitVRBigEndian,
  "rle": TransferSyntax.RLELossless,
  "jpeg-ls": TransferSyntax.JPEGLSLossless,
  "jpeg-2000": TransferSyntax.JPEG2000Lossless,
};

function syntaxNamed(name = "explicit"): string {
  if (/^\d+(\.\d+)+$/.test(name)) return name;
  const found = Object.entries({ ...SHORT_NAMES, ...TransferSyntax }).find(([known]) =>
    known.toLowerCase() === name.toLowerCase()
  );
  if (!found) {
    throw invalidSetting("--transfer-syntax", name, `give ${Object.keys(SHORT_NAMES).join(", ")}, or a UID`);
  }
  return found[1];
}

function windowOf(text: string | undefined): { center: number; width: number } | "auto" | undefined {
  if (text === undefined || text === "auto") return text;
  const [center, width, ...rest] = text.split(",").map((part) => part.trim() ? Number(part) : NaN);
  if (Number.isFinite(center) && width >= 1 && rest.length === 0) return { center, width };
  throw invalidSetting("--window", text, "give CENTRE,WIDTH with a width of at least 1, or auto");
}

async function toPng(input: Input, flags: ConvertFlags): Promise<Chunks> {
  const window = windowOf(flags.window);
  await using source = typeof input === "string" ? await openFileSource(input) : undefined;
  const image = await openImage(source ?? input as Uint8Array);
  const frame = wholeNumber(1, image.frameCount)(flags.frame ?? 1, "--frame");
  return [await encodePng(await image.renderFrame(frame - 1, { window }))];
}

async function toJson(input: Input): Promise<Chunks> {
  const file = typeof input === "string" ? await readFile(input, { bulk: true }) : readDicom(input);
  return [encodeJsonFile(file)];
}

async function toDicom(input: Input, options: { to: string; signal: AbortSignal }): Promise<Chunks> {
  if (typeof input !== "string") return await convertFile(() => [input], options);
  const { size } = await Deno.stat(input);
  return await convertFile(() => readChunks(input, size), options);
}

async function* withProgress(chunks: Chunks, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  let length = 0;
  for await (const chunk of chunks) {
    signal.throwIfAborted();
    yield chunk;
    progress(`Wrote ${Math.round((length += chunk.length) / 2 ** 20)} MiB`);
  }
}

export async function convert(
  { input, output }: { input: string; output: string },
  flags: ConvertFlags,
): Promise<void> {
  const kind = extname(output).toLowerCase();
  const to = syntaxNamed(flags.transferSyntax);
  const format = kind === ".png" ? "PNG" : kind === ".json" ? "DICOM JSON" : uidName(to);
  if (/^\.(jpe?g|tiff?|gif|bmp|webp)$/.test(kind)) {
    throw invalidSetting("the output", output, "pictures are written as .png");
  }
  for (
    const [flag, value, applies] of [
      ["--transfer-syntax", flags.transferSyntax, kind !== ".png" && kind !== ".json"],
      ["--frame", flags.frame, kind === ".png"],
      ["--window", flags.window, kind === ".png"],
    ] as const
  ) {
    if (value !== undefined && !applies) throw invalidSetting(flag, value, `it does not apply to ${format}`);
  }
  const existing = await Deno.lstat(output).catch(() => undefined);
  if (existing?.isDirectory) throw new Error(`Cannot write ${output}: it is a folder; name a file`);
  if (existing && !flags.force) {
    throw new Error(`Cannot write ${output}: it exists; add --force to replace it`);
  }

  const source = extname(input).toLowerCase() === ".json" ? await readJsonFile(input) : input;
  if (source === input && kind !== ".json") {
    // Converting reports no repairs. A picture may still be had from a frame before a fault.
    await readFile(input, { bulk: false }).catch((error) => {
      if (kind !== ".png" || !["TRUNCATED", "MALFORMED"].includes(error.code)) throw error;
      complain(error.message.replace(`${input}: `, () => `${input}: warning: `));
    });
  }
  using stop = interruption();
  const chunks = kind === ".png"
    ? toPng(source, flags)
    : kind === ".json"
    ? toJson(source)
    : toDicom(source, { to, signal: stop.signal });
  await saveFile(output, withProgress(await chunks, stop.signal));
  report(flags, { data: { output, format }, words: `Wrote ${output} as ${format}.` });
}
