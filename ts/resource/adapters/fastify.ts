import { type Requires, resolver } from "../core/requirement.ts";
import { type Guard, requireGuard } from "../guard.ts";
import { admit } from "./admitted.ts";
import { answerPublic, asError, type NodeRequest, viewOf } from "./node-request.ts";

export interface FastifyRequest extends NodeRequest {
  params: unknown;
  routeOptions?: { method?: string | string[] };
}

/** Fastify has chosen the route before any hook runs, so a hook that changes the method does not change the route. */
export function methodOfRoute({ method, routeOptions }: FastifyRequest): string {
  const routed = routeOptions?.method ?? method;
  if (typeof routed === "string") return routed;
  return routed.includes(method) ? method : routed[0];
}

export interface FastifyReply {
  readonly sent: boolean;
  code(status: number): unknown;
  getHeader(name: string): unknown;
  header(name: string, value: string): unknown;
  send(body?: unknown): unknown;
}

/**
 * Sends a standard Response with a text body, such as that of `access.relay`. Fastify can send one itself, but not in
 * answer to HEAD, and not with the headers that hooks add.
 */
export async function sendFastify(reply: FastifyReply, answer: Response): Promise<void> {
  const body = await answer.text();
  reply.code(answer.status);
  answer.headers.forEach((value, name) => void reply.header(name, value));
  // A reply is a thenable that settles once it is sent. An async handler must not end before that.
  await reply.send(body || undefined);
}

/**
 * It takes a callback, because after an async hook has replied, Fastify still runs the handler if the sender hangs up.
 */
type Hook = (request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void) => void;

interface FastifyApp {
  addHook(name: "onRequest", hook: Hook): unknown;
  addHook(
    name: "onSend",
    hook: (request: FastifyRequest, reply: FastifyReply, body: unknown, done: () => void) => void,
  ): unknown;
}

/**
 * Has `app` serve the guard's metadata and CORS. Call it before adding routes. It returns a function that makes a
 * route's `onRequest` hook from a requirement, and throws a `TypeError` if that is not valid.
 * @example
 * ```js
 * const protect = fastifyGuard(guard, app);
 * app.get("/me", { onRequest: protect({ scope: "read" }) }, async (request) => accessOf(request).sub);
 * ```
 */
export function fastifyGuard(
  guard: Guard,
  app: FastifyApp,
): <Incoming extends FastifyRequest = FastifyRequest>(requires?: Requires<Incoming>) => Hook {
  requireGuard(guard);
  const addCors = ({ headers }: FastifyRequest, reply: FastifyReply): void =>
    guard.core.cors.addTo({ get: reply.getHeader.bind(reply), set: reply.header.bind(reply) }, headers.origin);
  app.addHook("onRequest", (native, reply, done) => {
    // A handler that writes its own response skips onSend, and copies the headers that are set by then.
    if (guard.core.cors.isOn) addCors(native, reply);
    const answer = answerPublic(guard, native);
    if (answer) answer.then((it) => sendFastify(reply, it)).catch((error) => reply.sent || done(error));
    else done();
  });
  // Once more at the end, since a later hook may have overwritten them.
  if (guard.core.cors.isOn) {
    app.addHook("onSend", (native, reply, _, done) => {
      addCors(native, reply);
      done();
    });
  }
  return <Incoming>(requires: Requires<Incoming> = {}) => {
    const requirementOf = resolver(requires);
    async function check(native: FastifyRequest) {
      const requirement = await requirementOf(native as Incoming);
      return guard.core.check(viewOf(native, methodOfRoute(native)), requirement);
    }
    return (native, reply, done) => {
      check(native).then(
        ({ access, refusal }) => {
          if (refusal) return void sendFastify(reply, refusal).catch((error) => reply.sent || done(error));
          admit(native, access);
          done();
        },
        (error) => done(asError(error)),
      );
    };
  };
}
