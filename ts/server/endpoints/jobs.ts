// Deferring a chain as a job, resuming that, and finishing it.
import { splitScope } from "../../token/narrowing.ts";
import { type Endpoint, json } from "../http/call.ts";
import type { Parameters } from "../http/parameters.ts";
import type { StoredClient } from "../operations/clients/client.ts";
import type { Jobs } from "../operations/jobs/jobs.ts";
import { invalidRequest } from "../support/refusal.ts";
import type { Authentication } from "./authentication.ts";
import { oauthFormOf } from "./requests.ts";

function lifetimeIn(form: Parameters): number | undefined {
  const given = form.get("lifetime");
  if (given === undefined) return undefined;
  if (Number(given) > 0) return Number(given);
  throw invalidRequest("lifetime must be a number of seconds above 0");
}

function dataHashIn(form: Parameters): string | undefined {
  const given = form.get("data_hash");
  if (given === undefined || /^[\w-]{43}$/.test(given)) return given;
  throw invalidRequest("data_hash must be a SHA-256 hash in base64url");
}

export function jobEndpoints(auth: Authentication, jobs: Jobs) {
  const forClient =
    (answer: (client: StoredClient, form: Parameters) => Promise<object>): Endpoint =>
    async (call) => {
      const form = oauthFormOf(call);
      const client = await auth.client(call, form);
      return auth.withExpiry(client, form, json(200, await answer(client, form)));
    };
  return {
    deferJob: forClient((client, form) => {
      const scope = form.get("scope");
      return jobs.defer(client, {
        token: form.require("token"),
        to: form.require("to"),
        scopes: scope === undefined ? undefined : splitScope(scope),
        lifetime: lifetimeIn(form),
        dataHash: dataHashIn(form),
      });
    }),
    resumeJob: forClient((client, form) => jobs.resume(client, form.require("job"), dataHashIn(form))),
    finishJob: forClient((client, form) => jobs.finish(client, form.require("job")).then(() => ({}))),
  };
}
