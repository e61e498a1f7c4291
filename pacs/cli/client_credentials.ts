import type { ClientTlsOptions } from "@gantry/net";
import type { UserIdentity } from "../association/pdu.ts";
import { clientTls } from "../server/certificates.ts";
import { invalidSetting } from "../server/checks.ts";

export interface CredentialFlags {
  tls?: boolean;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
  user?: string;
}

export async function tlsOf(
  { tls, tlsCa, tlsCert, tlsKey }: CredentialFlags,
): Promise<ClientTlsOptions | undefined> {
  if (!tls && !tlsCa && !tlsCert && !tlsKey) return undefined;
  if (!tlsCert !== !tlsKey) throw invalidSetting("--tls-cert and --tls-key", tlsCert ?? tlsKey, "give both");
  return await clientTls({ ca: tlsCa, cert: tlsCert, key: tlsKey }, "the peer");
}

/** The password comes from the environment, as every user can see a process's arguments. */
export function identityOf({ user }: CredentialFlags): UserIdentity | undefined {
  if (user === undefined) return undefined;
  const [primary, secondary] = [user, Deno.env.get("GANTRY_PASSWORD") ?? ""].map((text) =>
    new TextEncoder().encode(text)
  );
  return { type: secondary.length ? 2 : 1, responseRequested: false, primary, secondary };
}
