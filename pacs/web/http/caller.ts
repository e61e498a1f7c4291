/** The address in one member of X-Forwarded-For, where some proxies add a port. */
function hopAddress(text: string): string | undefined {
  const [, v4] = /^(?:::ffff:)?(\d{1,3}(?:\.\d{1,3}){3})(?::\d+)?$/i.exec(text) ?? [];
  if (v4) return v4;
  const bare = text.replace(/^\[(.*)\](:\d+)?$/, "$1");
  return /^[\da-f:]+$/i.test(bare) ? URL.parse(`http://[${bare}]`)?.hostname.slice(1, -1) : undefined;
}

/** Who is at the far end, and by which scheme they came, as far as trusted proxies tell. */
export function farEnd(
  { headers }: Request,
  { from, isProxy }: { from?: Deno.Addr; isProxy?: (address: string) => boolean },
): { address?: string; scheme?: string } {
  if (!from || !("hostname" in from)) return {};
  let address = from.hostname.replace(/^::ffff:(?=.*\.)/, "");
  if (!isProxy?.(address)) return { address };
  // Each proxy appends its caller. What stands before the first caller that is no proxy is that caller's own claim.
  for (const text of (headers.get("x-forwarded-for") ?? "").split(",").reverse()) {
    const hop = hopAddress(text.trim());
    if (!hop || !isProxy(address = hop)) break;
  }
  return { address, scheme: /^https?\b/i.exec(headers.get("x-forwarded-proto") ?? "")?.[0] };
}
