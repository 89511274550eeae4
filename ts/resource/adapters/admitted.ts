import type { Access } from "../access.ts";

// The access is kept on the request under a shared symbol, so that a second copy of the package finds it too.
const ACCESS = Symbol.for("uma-macaroons.access");

export function admit(request: object, access: Access): void {
  Object.defineProperty(request, ACCESS, { value: access, configurable: true });
}

/**
 * Gives what the guard found out about an Express, Fastify or NestJS request, or a Hono context.
 * @throws {TypeError} If no guard has let the request through.
 */
export function accessOf(request: object): Access {
  const access = (request as { [ACCESS]?: Access })[ACCESS];
  if (!access) throw new TypeError("this request has not passed a guard");
  return access;
}
