import { requestMap } from "../core/request-map.ts";
import { viewOfRequest } from "../core/request-view.ts";
import { type Requires, resolver } from "../core/requirement.ts";
import { type Guard, requireGuard } from "../guard.ts";
import { admit } from "./admitted.ts";

export interface HonoContext {
  req: { raw: Request; param(name: string): string | undefined };
  res: Response;
  header(name: string, value: string): void;
  newResponse(body: ReadableStream | null, init: Response): Response;
}

/** Hono adds the headers that middleware has set only to a response that the context makes. */
const withOwnHeaders = (context: HonoContext, answer: Response): Response => context.newResponse(answer.body, answer);

type Middleware = (context: HonoContext, next: () => Promise<void>) => Promise<Response | undefined>;

/**
 * Has `app` serve the guard's metadata and CORS. Call it before adding routes. It returns a function that makes a
 * route's middleware from a requirement, and throws a `TypeError` if that is not valid.
 * @example
 * ```js
 * const protect = honoGuard(guard, app);
 * app.get("/me", protect({ scope: "read" }), (context) => context.text(accessOf(context).sub));
 * ```
 */
export function honoGuard(
  guard: Guard,
  app: { use(middleware: Middleware): unknown },
): <Context extends HonoContext = HonoContext>(requires?: Requires<Context>) => Middleware {
  requireGuard(guard);
  // Middleware may replace `raw`, and the guard must see one Request for all its checks.
  const firstSeen = requestMap<Request>();
  app.use(async (context, next) => {
    const request = context.req.raw;
    const answer = guard.core.answerPublic(viewOfRequest(request));
    if (answer) context.res = withOwnHeaders(context, await answer);
    else await next();
    if (!guard.core.cors.isOn) return undefined;
    guard.core.cors.addTo(
      { get: (name) => context.res.headers.get(name), set: (name, value) => context.header(name, value) },
      request.headers.get("origin"),
    );
    return undefined;
  });
  return <Context>(requires: Requires<Context> = {}) => {
    const requirementOf = resolver(requires);
    return async (context, next) => {
      const request = firstSeen.get(context) ?? firstSeen.add(context, context.req.raw);
      const requirement = await requirementOf(context as Context);
      const view = viewOfRequest(request);
      // The handler gets the body of the present one.
      if (context.req.raw !== request) view.peekBody = (limit) => viewOfRequest(context.req.raw).peekBody(limit);
      const { access, refusal } = await guard.core.check(view, requirement);
      if (refusal) return withOwnHeaders(context, refusal);
      admit(context, access);
      await next();
      return undefined;
    };
  };
}
