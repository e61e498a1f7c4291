import { aeTitle, type Check, listOf, record, text } from "./checks.ts";

/** Which new images are sent where. */
export interface ForwardRule {
  /** A peer's AE title, or a web peer's name. */
  to: string;
  /** The calling AE titles that it applies to. Default any. */
  from?: string[];
}

/** A DICOMweb server. */
export interface WebPeer {
  /** What rules call it. */
  name: string;
  /** The root of its DICOMweb. */
  url: string;
}

export const forwardRules: Check<ForwardRule[]> = listOf(
  record<ForwardRule>({ to: text, from: listOf(aeTitle, "AE titles") }, ["to"]),
  "rules",
);

export const webPeers: Check<WebPeer[]> = listOf(
  record<WebPeer>({ name: text, url: text }, ["name", "url"]),
  "web peers",
);
