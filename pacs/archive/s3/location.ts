import { ArchiveError } from "../errors.ts";

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

/** All that an `s3://` address and the environment say. */
export interface S3Location {
  bucket: string;
  /** Empty, or ending in `/`. */
  prefix: string;
  region: string;
  /** Absent for AWS. */
  endpoint?: URL;
  pathStyle: boolean;
  credentials: Credentials;
}

const PARAMETERS = ["endpoint", "region", "pathStyle"];
export const REGION = /^[\w-]{1,63}$/;

/** No message repeats any of the address: a secret may have been pasted into it. */
function invalid(problem: string): ArchiveError {
  return new ArchiveError("INVALID_LOCATION", `Cannot use the S3 storage: ${problem}`);
}

function parseEndpoint(text: string): URL {
  const url = URL.parse(text);
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search) {
    throw invalid("its endpoint must look like https://host or http://host:9000");
  }
  return url;
}

export function parseS3Location(
  address: string,
  environment: (name: string) => string | undefined = (name) => Deno.env.get(name),
): S3Location {
  const variable = (name: string) => environment(name)?.trim() || undefined;
  const [, bucket, path, search] = /^s3:\/\/([^/?]*)([^?]*)\??(.*)$/is.exec(address) ?? [];
  if (/[:@]/.test(bucket ?? "")) {
    throw invalid(
      "its address must be s3://bucket/prefix; give a server as ?endpoint=URL, " +
        "and credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
    );
  }
  if (!/^[a-z0-9][\w.-]{1,254}$/i.test(bucket ?? "")) throw invalid("its address names no valid bucket");
  const folders = path.split("/").filter(Boolean);
  if (folders.some((name) => /^\.\.?$|\p{Cc}/u.test(name))) {
    throw invalid('its prefix may not hold ".", ".." or control characters');
  }
  const query = new URLSearchParams(search);
  if ([...query.keys()].some((name) => !PARAMETERS.includes(name))) {
    throw invalid(`its address has an unknown parameter; there are ${PARAMETERS.join(", ")}`);
  }

  const region = query.get("region") ?? variable("AWS_REGION") ?? variable("AWS_DEFAULT_REGION") ??
    "us-east-1";
  if (!REGION.test(region)) throw invalid("its region must look like eu-west-1");
  const server = query.get("endpoint") ?? variable("AWS_ENDPOINT_URL_S3") ?? variable("AWS_ENDPOINT_URL");
  const endpoint = server === undefined ? undefined : parseEndpoint(server);
  // A dot in the host name would not match AWS's certificate.
  const pathStyle = query.get("pathStyle") ?? String(endpoint !== undefined || /[^a-z0-9-]/.test(bucket));
  if (pathStyle !== "true" && pathStyle !== "false") throw invalid("pathStyle must be true or false");
  if (pathStyle === "false" && endpoint && /^[\d.]+$|^\[/.test(endpoint.hostname)) {
    throw invalid("an endpoint that is an IP address needs pathStyle=true");
  }

  const accessKeyId = variable("AWS_ACCESS_KEY_ID");
  const secretAccessKey = variable("AWS_SECRET_ACCESS_KEY");
  const sessionToken = variable("AWS_SESSION_TOKEN");
  if (!accessKeyId || !secretAccessKey) throw invalid("set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
  // The runtime would refuse such a header with an error that quotes it.
  if (/[^!-~]/.test(accessKeyId + (sessionToken ?? ""))) {
    throw invalid("AWS_ACCESS_KEY_ID or AWS_SESSION_TOKEN holds a character that no credential has");
  }
  return {
    bucket,
    prefix: folders.map((name) => `${name}/`).join(""),
    region,
    endpoint,
    pathStyle: pathStyle === "true",
    credentials: { accessKeyId, secretAccessKey, sessionToken },
  };
}

/** As Signature Version 4 encodes: all but RFC 3986's unreserved characters. */
export function encode(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function encodePath(path: string): string {
  return path.split("/").map(encode).join("/");
}

/** The address of a key under the prefix, or of the bucket. */
export function urlOf(location: S3Location, key?: string): string {
  const { bucket, prefix, region, pathStyle } = location;
  const { protocol, host, pathname } = location.endpoint ??
    new URL(`https://s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`);
  const base = pathname.replace(/\/$/, "");
  const root = pathStyle ? `${protocol}//${host}${base}/${bucket}` : `${protocol}//${bucket}.${host}${base}`;
  return key === undefined ? root + (pathStyle ? "" : "/") : `${root}/${encodePath(prefix + key)}`;
}
