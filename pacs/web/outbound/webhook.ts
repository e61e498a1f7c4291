import { createHmac } from "node:crypto";
import type { Job } from "../../workflow/job_queue.ts";
import type { StableStudy } from "../../workflow/stable_studies.ts";
import { basicAuthorization, post } from "./post.ts";

export interface WebhookOptions {
  url: string;
  secret?: string;
  idleTimeout: number;
  job: Job;
  signal: AbortSignal;
}

/** Tells a webhook of a stable study, and settles the job. */
export async function callWebhook(
  study: StableStudy,
  { url, secret, job, ...limits }: WebhookOptions,
): Promise<void> {
  const body = JSON.stringify({ event: "study-stable", sent: new Date(), ...study });
  const headers: Record<string, string> = { "content-type": "application/json" };
  if (secret) {
    headers["gantry-signature"] = `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`;
  }
  const address = new URL(url);
  if (address.username || address.password) {
    const { unescape } = await import("node:querystring");
    headers.authorization = basicAuthorization(unescape(address.username), unescape(address.password));
    address.username = address.password = "";
  }
  const { status } = await post(address.href, { name: "the webhook", headers, body, ...limits });
  if (status < 300) job.done();
  else job.fail(`The webhook answered ${status}`);
}
