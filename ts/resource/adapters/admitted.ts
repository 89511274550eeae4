import type { Access } from "../access.ts";

// On the request and by a shared symbol, so that a second copy of the package finds it too.
const ACCESS = Symbol.for("uma-macaroons.access");

export function admit(request: object, access: Access): void {
  Object.defineProperty(request, ACCESS, { value: access, configurable: true });
}

/** The access of an Express or Fastify request, or of a Hono context, that a guard has let through. */
export function accessOf(request: object): Access {
  const access = (request as { [ACCESS]?: Access })[ACCESS];
  if (!access) throw new TypeError("this request has not passed a guard");
  return access;
}
