import { ATTRIBUTES } from "../../data/attributes.ts";
import { SopClass, TransferSyntax } from "../../data/mod.ts";
import { BROWSER_FILES } from "./browser_files.ts";

export interface Asset {
  text: string;
  type: string;
  etag: string;
}

const TYPES: Record<string, string> = {
  css: "text/css",
  html: "text/html",
  js: "text/javascript",
  json: "application/json",
  svg: "image/svg+xml",
};

/** The names of tags and UIDs, for the tag browser. */
function dictionary(): string {
  const digits = (tag: number) => tag.toString(16).toUpperCase().padStart(8, "0");
  const keywords = Object.entries(ATTRIBUTES).map(([keyword, [tag]]) => [digits(tag), keyword]);
  const uids = Object.entries({ ...SopClass, ...TransferSyntax }).map(([name, uid]) => [uid, name]);
  return JSON.stringify({ keywords: Object.fromEntries(keywords), uids: Object.fromEntries(uids) });
}

const prepared = new Map<string, Asset>();

/** A file of the page, by its path within `browser/`. */
export async function findAsset(name: string): Promise<Asset | undefined> {
  if (prepared.has(name)) return prepared.get(name);
  const text = name === "dictionary.json" ? dictionary() : BROWSER_FILES.get(name);
  if (text === undefined) return undefined;
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text)), 0, 12);
  const asset = {
    text,
    type: `${TYPES[name.split(".").at(-1)!]}; charset=utf-8`,
    etag: `"${digest.toHex()}"`,
  };
  prepared.set(name, asset);
  return asset;
}
