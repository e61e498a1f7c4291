import { ATTRIBUTES } from "../data/attributes.ts";
import type { WebPeer } from "../web/outbound/stow_destination.ts";
import { compileMatch, type ForwardRule, type Match, tagOfName } from "../workflow/forward_rules.ts";
import {
  aeTitle,
  type Check,
  invalidSetting,
  listOf,
  nearest,
  record,
  secret,
  ServerError,
  text,
} from "./checks.ts";
import type { Settings } from "./settings.ts";

export type { ForwardRule, WebPeer };

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

const peerName: Check<string> = (value, name) => {
  if (/^\P{Cc}{1,64}$/u.test(text(value, name).trim())) return (value as string).trim();
  throw invalidSetting(name, value, "give a name of up to 64 characters");
};

const sources: Check<string[]> = (value, name) => {
  const titles = listOf(aeTitle, "AE titles")(value, name);
  if (titles.length === 0) throw invalidSetting(name, value, "give an AE title, or leave it out to take any");
  return titles;
};

const match: Check<Match> = (value, name) => {
  if (!isObject(value)) throw invalidSetting(name, value, 'give an object such as { "Modality": "CT" }');
  for (const [path, wanted] of Object.entries(value)) {
    const unknown = path.split(".").find((part) => tagOfName(part) === undefined);
    if (unknown !== undefined) {
      const meant = nearest(unknown, Object.keys(ATTRIBUTES));
      throw invalidSetting(name, unknown, `it is no DICOM keyword or tag; the nearest is ${meant}`);
    }
    const members = [wanted].flat();
    // An empty key matches every image, which nobody means by it.
    if (
      !members.length || !members.every((one) => typeof one === "string" ? one.trim() : Number.isFinite(one))
    ) {
      throw invalidSetting(`${path} in ${name}`, wanted, "give text, a number, or a list of them");
    }
  }
  try {
    compileMatch(value as Match);
  } catch (error) {
    throw invalidSetting(name, value, (error as Error).message);
  }
  return value as Match;
};

export const forwardRules: Check<ForwardRule[]> = listOf(
  record<ForwardRule>({ to: peerName, from: sources, match }, ["to"]),
  "rules",
);

const webAddress: Check<string> = secret((value) => {
  const url = new URL(value as string);
  if (!/^https?:$/.test(url.protocol) || url.username || url.password || url.search) throw new TypeError();
  return url.href;
}, "give an address such as https://pacs.example/dicom-web, without a user, a password or a query");

const token: Check<string> = secret((value, name) => {
  if (!/^[!-~]+$/.test(text(value, name).trim())) throw new TypeError();
  return (value as string).trim();
}, "give ASCII text without spaces");

/** Those that say how the body is framed, or what it is. */
const OWN_HEADERS = /^(accept|content-(type|length|encoding)|transfer-encoding|connection|host)$/;

const headers: Check<Record<string, string>> = secret((value) => {
  if (!isObject(value) || Object.values(value).some((one) => typeof one !== "string")) throw new TypeError();
  const checked = Object.fromEntries(new Headers(value as Record<string, string>));
  if (Object.keys(checked).some((name) => OWN_HEADERS.test(name))) throw new TypeError();
  return checked;
}, 'give an object such as { "X-Api-Key": "..." }, without Accept, Host or headers that describe the body');

const webPeerFields = record<WebPeer>({
  name: peerName,
  url: webAddress,
  token,
  user: text,
  password: secret(text, "give text that is not empty"),
  headers,
}, ["name", "url"]);

const webPeer: Check<WebPeer> = (value, name) => {
  // Not repeated, as it may be an address with a password.
  if (!isObject(value)) {
    throw new ServerError("INVALID_SETTING", `Cannot use ${name}: give objects with name and url`);
  }
  const peer = webPeerFields(value, name);
  if (!peer.user !== !peer.password) throw invalidSetting(name, peer.name, "give user and password together");
  if ([peer.token, peer.user, peer.headers?.authorization].filter(Boolean).length > 1) {
    throw invalidSetting(name, peer.name, "give only one of token, user and an Authorization header");
  }
  return peer;
};

export const webPeers: Check<WebPeer[]> = listOf(webPeer, "web peers");

/** Checks that each name means one destination, and that each rule has one. */
export function checkDestinations({ forward, peers, webPeers }: Settings): void {
  const names = [...peers.map(({ aeTitle }) => aeTitle), ...webPeers.map(({ name }) => name)];
  const twice = names.find((name, i) => names.indexOf(name) < i);
  if (twice) throw invalidSetting("name in webPeers", twice, "another peer has that name");
  for (const { to } of forward) {
    if (!names.includes(to)) {
      const advice = names.length ? `the nearest is ${JSON.stringify(nearest(to, names))}` : "add it";
      throw invalidSetting("to in forward", to, `it is in neither peers nor webPeers; ${advice}`);
    }
    if (peers.some(({ aeTitle, port }) => aeTitle === to && port === undefined)) {
      throw invalidSetting("to in forward", to, "that peer has no port");
    }
  }
}
