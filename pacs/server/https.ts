import { createPrivateKey, X509Certificate } from "node:crypto";
import { readPem } from "./certificates.ts";
import { invalidSetting } from "./checks.ts";
import type { Settings } from "./settings.ts";

/** The certificate and key for HTTPS, if it is on. The runtime would not say which of the two is at fault. */
export async function httpsPair(
  { httpsCert, httpsKey = "" }: Settings,
): Promise<Deno.TlsCertifiedKeyPem | undefined> {
  if (!httpsCert) return undefined;
  const cert = await readPem(httpsCert, "httpsCert");
  const key = await readPem(httpsKey, "httpsKey");
  let certificate;
  let privateKey;
  try {
    certificate = new X509Certificate(cert.slice(Math.max(0, cert.indexOf("-----BEGIN CERTIFICATE"))));
  } catch {
    throw invalidSetting("httpsCert", httpsCert, "it holds no certificate that can be read");
  }
  try {
    // OpenSSL may put a curve's parameters first, and some keep the certificate in the same file.
    privateKey = createPrivateKey(/-----BEGIN (\w+ )?PRIVATE KEY-----[^]*?-----END .*/.exec(key)![0]);
  } catch {
    const reason = key.includes("ENCRYPTED")
      ? "it has a passphrase; take that off with openssl pkey"
      : "it holds no private key that can be read";
    throw invalidSetting("httpsKey", httpsKey, reason);
  }
  if (!certificate.checkPrivateKey(privateKey)) {
    throw invalidSetting("httpsKey", httpsKey, "it is not the key of the first certificate in httpsCert");
  }
  return { cert, key };
}
