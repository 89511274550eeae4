import { type Guard, type Requires, resolver } from "../guard.ts";
import { admit } from "./admitted.ts";

export interface HonoContext {
  req: { raw: Request; param(name: string): string | undefined };
  header(name: string, value: string, options: { append: boolean }): void;
}

type Middleware = (context: HonoContext, next: () => Promise<void>) => Promise<Response | undefined>;

/** Has `app` serve the guard's metadata and CORS, and returns what makes a route's middleware. */
export function honoGuard(
  guard: Guard,
  app: { use(middleware: Middleware): unknown },
): <Context extends HonoContext = HonoContext>(requires?: Requires<Context>) => Middleware {
  // Middleware may replace `raw`, and the guard must see one Request for all its checks.
  const firstSeen = new WeakMap<HonoContext, Request>();
  app.use(async (context, next) => {
    const request = context.req.raw;
    const answer = guard.answerPublic(request);
    if (answer) return guard.cors.apply(request, answer);
    await next();
    for (const [name, value] of guard.cors.headersFor(request)) context.header(name, value, { append: true });
    return undefined;
  });
  return <Context>(requires: Requires<Context> = {}) => {
    const requirementOf = resolver(requires);
    return async (context, next) => {
      const request = firstSeen.get(context) ?? context.req.raw;
      firstSeen.set(context, request);
      const outcome = await guard.check(request, await requirementOf(context as Context));
      if (!("chain" in outcome)) return outcome;
      admit(context, outcome);
      await next();
      return undefined;
    };
  };
}
