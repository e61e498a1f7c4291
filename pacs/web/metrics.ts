import type { Exchange } from "./exchange.ts";
import { HttpError } from "./http/errors.ts";
import type { Routes } from "./http/router.ts";

async function metrics({ service }: Exchange): Promise<Response> {
  if (!service.metrics) throw new HttpError(404, "There are no metrics");
  return new Response(await service.metrics(), {
    headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8", "cache-control": "no-store" },
  });
}

export const METRICS_ROUTES: Routes = {
  "GET /metrics": { needs: "read", audit: false, action: metrics },
};
