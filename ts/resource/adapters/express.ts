import { isUnbound } from "../core/binding.ts";
import { type Requires, resolver } from "../core/requirement.ts";
import { refuse } from "../core/responses.ts";
import { type Guard, requireGuard } from "../guard.ts";
import { admit } from "./admitted.ts";
import { answerPublic, asError, type NodeRequest, viewOf } from "./node-request.ts";

export interface ExpressRequest extends NodeRequest {
  params: Record<string, string | string[]>;
}

export interface ExpressResponse {
  status(code: number): unknown;
  append(name: string, value: string): unknown;
  end(body: string): unknown;
  removeHeader?(name: string): unknown;
}

/** What Express's response has from node:http. */
interface NodeResponse {
  getHeader(name: string): unknown;
  setHeader(name: string, value: unknown): unknown;
  appendHeader(name: string, value: unknown): unknown;
  removeHeader(name: string): unknown;
  writeHead(...given: unknown[]): unknown;
}

type Middleware<Incoming> = (request: Incoming, response: ExpressResponse, next: (error?: unknown) => void) => void;

/** The answer's value of these replaces one that middleware has set. */
const SINGLE_HEADERS = ["content-type", "cache-control", "retry-after", "access-control-max-age"];

/** Sends a standard Response with a text body, such as that of `access.relay`. */
export async function sendExpress(response: ExpressResponse, answer: Response): Promise<void> {
  response.status(answer.status);
  for (const name of SINGLE_HEADERS) if (answer.headers.has(name)) response.removeHeader?.(name);
  answer.headers.forEach((value, name) => void response.append(name, value));
  response.end(await answer.text());
}

/** No route has this method, and Express shows it in its 404. */
const REFUSED_METHOD = "OVERRIDDEN-AFTER-GUARD";

/**
 * Express goes on routing by `method`, so middleware after the guard could steer the token to another method's route.
 * The setter must not throw: in a callback, that would end the process.
 */
function pinMethod(native: NodeRequest): void {
  const allowed = native.method === "HEAD" ? ["HEAD", "GET"] : [native.method];
  let { method } = native;
  Object.defineProperty(native, "method", {
    configurable: true,
    enumerable: true,
    get: () => method,
    set(changed) {
      method = allowed.includes(changed) ? changed : REFUSED_METHOD;
    },
  });
}

/** The headers that `writeHead` takes as an object, as pairs, or as names and values in turn. */
function fieldsOf(given: object): [name: string, value: unknown][] {
  if (!Array.isArray(given)) return Object.entries(given);
  return Array.isArray(given[0]) ? given : given.flatMap((name, at) => (at % 2 ? [] : [[name, given[at + 1]]]));
}

/** Waits until the headers are written, since later middleware would overwrite or repeat them. */
function addCors({ core: { cors } }: Guard, { headers }: NodeRequest, response: NodeResponse): void {
  const { writeHead } = response;
  response.writeHead = (...given) => {
    const fields = typeof given.at(-1) === "object" ? fieldsOf(given.pop() ?? {}) : [];
    for (const [name] of fields) response.removeHeader(name);
    for (const [name, value] of fields) response.appendHeader(name, value);
    cors.addTo({ get: response.getHeader.bind(response), set: response.setHeader.bind(response) }, headers.origin);
    return writeHead.apply(response, given);
  };
}

/**
 * Has `app` serve the guard's metadata and CORS. Call it before adding routes. It returns a function that makes a
 * route's middleware from a requirement, and throws a `TypeError` if that is not valid.
 * @example
 * ```js
 * const protect = expressGuard(guard, app);
 * app.get("/me", protect({ scope: "read" }), (request, response) => response.send(accessOf(request).sub));
 * ```
 */
export function expressGuard(
  guard: Guard,
  app: { use(middleware: Middleware<NodeRequest>): unknown },
): <Incoming extends NodeRequest = ExpressRequest>(requires?: Requires<Incoming>) => Middleware<NodeRequest> {
  requireGuard(guard);
  app.use((native, response, next) => {
    if (guard.core.cors.isOn) addCors(guard, native, response as unknown as NodeResponse);
    const answer = answerPublic(guard, native);
    if (answer) answer.then((it) => sendExpress(response, it)).catch(next);
    else next();
  });
  return <Incoming>(requires: Requires<Incoming> = {}) => {
    const requirementOf = resolver(requires);
    return async (native, response, next) => {
      try {
        const requirement = await requirementOf(native as Incoming);
        const { access, refusal } = await guard.core.check(viewOf(native), requirement);
        if (refusal) return await sendExpress(response, refusal);
        // Express's parsers pass over a request whose sender has hung up, and the handler would run without the body.
        if (requirement.boundBody && (native as { socket?: { readable: boolean } }).socket?.readable === false)
          return await sendExpress(response, refuse(400, "invalid_request", "the sender has hung up"));
        admit(native, access);
        if (!isUnbound(access)) pinMethod(native);
      } catch (error) {
        return next(asError(error));
      }
      next();
    };
  };
}
