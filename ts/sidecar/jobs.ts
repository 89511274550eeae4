// Deferring, resuming and finishing jobs for the service. The guard's own functions check the members.
import * as v from "valibot";
import { OAuthError } from "../client/errors.ts";
import type { GuardCore, ResumeOptions } from "../resource/core/guard-core.ts";
import { GuardRefusal } from "../resource/core/responses.ts";
import { type DeferOptions, defer, finish } from "../resource/jobs.ts";
import { notArray } from "../server/support/schemas.ts";
import { membersOf, type ServiceCall } from "./service-calls.ts";

const WITH_TOKEN = v.pipe(notArray, v.looseObject({ token: v.string() }));
const WITH_JOB = v.pipe(notArray, v.looseObject({ job: v.any() }));

/** These are about the job that was asked for, and any other failure is the sidecar's or the server's. */
const REFUSALS = [
  "invalid_grant",
  "invalid_request",
  "invalid_scope",
  "invalid_target",
  "unauthorized_client",
  "storage_limit_reached",
];

export const isRefusedJob = (error: unknown): error is OAuthError =>
  error instanceof OAuthError && REFUSALS.includes(error.code);

export const jobCalls = (guard: GuardCore): Record<string, ServiceCall> => ({
  async "/defer"(body) {
    const { token, ...options } = membersOf(WITH_TOKEN, body);
    const chain = await guard.tokens.chainFor(token);
    return chain instanceof GuardRefusal
      ? chain
      : { job: await defer(guard.oauth, chain, options as unknown as DeferOptions) };
  },

  async "/resume"(body) {
    const { job, ...options } = membersOf(WITH_JOB, body);
    const { token, access } = await guard.resume(job, options as ResumeOptions);
    return { ...access, token };
  },

  "/finish": async (body) => finish(guard.oauth, membersOf(WITH_JOB, body).job).then(() => ({})),
});
