import assert from "node:assert/strict";
import { openBlobStore } from "../open_blob_store.ts";
import { sign } from "./client.ts";
import { parseS3Location, urlOf } from "./location.ts";

const KEYS = { AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "hush" };
const parse = (address: string, env: Record<string, string> = KEYS) =>
  parseS3Location(address, (name) => env[name]);

Deno.test("an s3:// address and the AWS_ variables give the object's URL", () => {
  const cases: [string, Record<string, string>, string][] = [
    ["s3://scans", {}, "https://scans.s3.us-east-1.amazonaws.com/a/b"],
    [
      "s3://scans//x y/é+/",
      { AWS_REGION: "eu-west-1" },
      "https://scans.s3.eu-west-1.amazonaws.com/x%20y/%C3%A9%2B/a/b",
    ],
    [
      "s3://my.scans?region=cn-north-1",
      { AWS_REGION: "x" },
      "https://s3.cn-north-1.amazonaws.com.cn/my.scans/a/b",
    ],
    ["s3://scans/p", { AWS_ENDPOINT_URL: "http://one.test:9000/" }, "http://one.test:9000/scans/p/a/b"],
    [
      "s3://scans",
      { AWS_ENDPOINT_URL: "http://one.test", AWS_ENDPOINT_URL_S3: "http://two.test" },
      "http://two.test/scans/a/b",
    ],
    ["s3://scans?endpoint=https://one.test&pathStyle=false", {}, "https://scans.one.test/a/b"],
  ];
  for (const [address, env, url] of cases) {
    assert.equal(urlOf(parse(address, { ...KEYS, ...env }), "a/b"), url);
  }
});

Deno.test("a bad address is refused with its cause, and without any of its text", () => {
  const cases: [string, RegExp, Record<string, string>?][] = [
    ["s3://id:hush@scans/p", /credentials in AWS_ACCESS_KEY_ID/],
    ["s3://id:hush/hush@scans/p", /credentials in AWS_ACCESS_KEY_ID/],
    ["s3:///hush", /no valid bucket/],
    ["s3:/hush", /no valid bucket/],
    ["s3://scans/../hush", /prefix/],
    ["s3://scans?secret=hush", /unknown parameter/],
    ["s3://scans?endpoint=http://id:hush@one.test", /endpoint/],
    ["s3://scans?endpoint=hush:9000", /endpoint/],
    ["s3://scans?region=hush/", /region/],
    ["s3://scans?pathStyle=hush", /true or false/],
    ["s3://scans", /set AWS_ACCESS_KEY_ID/, {}],
    ["s3://scans", /AWS_SESSION_TOKEN/, { ...KEYS, AWS_SESSION_TOKEN: "hush\nhush" }],
  ];
  for (const [address, message, env] of cases) {
    assert.throws(() => parse(address, env), { code: "INVALID_LOCATION", message }, address);
    assert.throws(() => parse(address, env), (error: Error) => !error.message.includes("hush"));
  }
});

Deno.test("storage with an unknown scheme is not taken for a folder", async () => {
  for (const location of ["gs://scans/p", "https://one.test/scans", "S3A://scans", "s3:/scans"]) {
    await assert.rejects(openBlobStore(location), { code: "INVALID_LOCATION" });
  }
});

Deno.test("requests are signed as in the examples of the S3 API reference", async () => {
  const credentials = {
    accessKeyId: "AKIAIOSFODNN7EXAMPLE",
    secretAccessKey: "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY",
  };
  const location = {
    ...parse("s3://examplebucket?endpoint=https://s3.amazonaws.com&pathStyle=false"),
    credentials,
  };
  const empty = {
    "x-amz-content-sha256": "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
  };
  const upload = {
    "date": "Fri, 24 May 2013 00:00:00 GMT",
    "x-amz-storage-class": "REDUCED_REDUNDANCY",
    "x-amz-content-sha256": "44ce7dd67c959e0d3524ffac1771dfbba87d2b6b4b4e99e42034a8b803f8b072",
  };
  const examples: [string, string, Record<string, string>, string][] = [
    [
      "GET",
      urlOf(location, "test.txt"),
      { ...empty, range: "bytes=0-9" },
      "f0e8bdb87c964420e857bd35b5d6ed310bd44f0170aba48dd91039c6036bdb41",
    ],
    [
      "PUT",
      urlOf(location, "test$file.text"),
      upload,
      "98ad721746da40c64f1a55b78f14c238d841ea1380cd77a1b5971af0ece108bd",
    ],
    [
      "GET",
      `${urlOf(location)}?prefix=J&max-keys=2`,
      empty,
      "34b48302e7b5fa45bde8084f4b7868a86f0a534bc59db6670ed5711ef69dc6f7",
    ],
  ];
  for (const [method, url, headers, signature] of examples) {
    const signed = await sign({ method, url, headers }, { ...location, time: Date.UTC(2013, 4, 24) });
    assert.equal(signed.get("authorization")!.split("Signature=")[1], signature);
  }
});
