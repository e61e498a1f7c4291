// OHIF's released build has the root of a site compiled in, and is configured for public demonstration servers.
// So its files are changed as they are served: moved under /viewer/, and pointed at this archive alone.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { extname, join } from "node:path";
import type { Exchange } from "./exchange.ts";
import { HttpError, quote } from "./http/errors.ts";
import { notModified, streamReply } from "./http/reply.ts";
import type { Routes } from "./http/router.ts";
import { VERSION } from "./version.ts";

const TYPES: Record<string, string> = {
  ".css": "text/css; charset=utf-8",
  ".html": "text/html; charset=utf-8",
  ".ico": "image/x-icon",
  ".jpg": "image/jpeg",
  ".js": "text/javascript; charset=utf-8",
  ".json": "application/json",
  ".mjs": "text/javascript; charset=utf-8",
  ".png": "image/png",
  ".svg": "image/svg+xml",
  ".wasm": "application/wasm",
  ".woff2": "font/woff2",
};

/** The slash that stands for the root, in each kind of file. */
const ROOTS: Record<string, RegExp> = {
  ".html": /(?<=(?:href|src|content)="|PUBLIC_URL ?= ?['"])\/(?!\/)/g,
  ".css": /(?<=url\(['"]?)\/(?!\/)/g,
  ".js": /\/(?:(?<=\.p ?= ?"\/)(?=")|(?<=['"]\/)(?=dicom-microscopy-viewer\/))/g,
};

/** Runs after the build's own configuration, whose other choices stay. */
function configuration(root: string): string {
  const source = {
    friendlyName: "Gantry",
    name: "gantry",
    qidoSupportsIncludeField: true,
    supportsFuzzyMatching: true,
    // It would also wrap a patient's ID in the search for priors, which then finds other patients' studies.
    supportsWildcard: false,
    enableStudyLazyLoad: true,
    imageRendering: "wadors",
    thumbnailRendering: "wadors",
    singlepart: "pdf,video",
    bulkDataURI: { enabled: true },
  };
  return `
;{
  const address = location.origin + ${JSON.stringify(`${root}/dicom-web`)};
  window.config = {
    ...window.config,
    routerBasename: ${JSON.stringify(`${root}/viewer`)},
    defaultDataSourceName: "gantry",
    dataSources: [{
      namespace: "@ohif/extension-default.dataSourcesModule.dicomweb",
      sourceName: "gantry",
      configuration: { ...${
    JSON.stringify(source)
  }, qidoRoot: address, wadoRoot: address, wadoUriRoot: address },
    }],
  };
}
`;
}

async function serveFile(exchange: Exchange): Promise<Response> {
  const { service: { viewer, publicUrl, prefix }, params: { file = "" } } = exchange;
  if (viewer === undefined) throw new HttpError(404, "There is no viewer; give its folder with --viewer");
  const missing = () => new HttpError(404, `The viewer has no file ${quote(file)}`);
  if (/(^|\/)\.|[\\:\0]/.test(file)) throw missing();
  // A path that names no file is one of the viewer's own routes.
  const name = extname(file) ? file : "index.html";
  const path = join(viewer, name);
  const extension = extname(name);
  const info = await Deno.stat(path).catch(() => undefined);
  if (!info?.isFile) throw missing();

  const root = publicUrl ? new URL(publicUrl).pathname.replace(/\/$/, "") : prefix!;
  const version = createHash("sha256").update(`${VERSION} ${root} ${info.size} ${info.mtime?.getTime()}`);
  // Files from npm all have one time, so those that name a release's bundles are not to be cached.
  const lasting = !/^(index\.html|app-config\.js)$/.test(name);
  const etag = `"${version.digest("base64url")}"`;
  const known = lasting && notModified(exchange, etag);
  if (known) return known;
  const headers = {
    "content-type": TYPES[extension] ?? "application/octet-stream",
    "content-security-policy": "frame-ancestors 'self'",
    // Older releases need shared memory for volumes.
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-embedder-policy": "require-corp",
    ...lasting ? { etag } : { "cache-control": "no-store" },
  };
  if (!(extension in ROOTS)) {
    return await streamReply(exchange, (await Deno.open(path)).readable, { headers });
  }
  // Latin-1 leaves every other byte as it is.
  const text = Buffer.from((await Deno.readFile(path)).buffer).toString("latin1")
    .replace(ROOTS[extension], () => `${root}/viewer/`);
  const bytes = Buffer.from(name === "app-config.js" ? text + configuration(root) : text, "latin1");
  return await streamReply(exchange, [bytes], { headers });
}

function serveRoot(exchange: Exchange): Response | Promise<Response> {
  return exchange.path.endsWith("/")
    ? serveFile(exchange)
    : new Response(null, { status: 308, headers: { location: `viewer/${exchange.url.search}` } });
}

export const VIEWER_ROUTES: Routes = {
  "GET /viewer": { needs: "read", audit: false, action: serveRoot },
  "GET /viewer/{file...}": { needs: "read", audit: false, action: serveFile },
};
