// `uma-macaroons/nestjs`. It has an entry point of its own, because it alone imports its framework.
import {
  BadRequestException,
  type CanActivate,
  type DynamicModule,
  type ExecutionContext,
  type FactoryProvider,
  ForbiddenException,
  HttpException,
  Inject,
  type ModuleMetadata,
  mixin,
  PayloadTooLargeException,
  ServiceUnavailableException,
  type Type,
  UnauthorizedException,
  UseGuards,
} from "@nestjs/common";
import { HttpAdapterHost } from "@nestjs/core";
import type { RequestView } from "../core/request-view.ts";
import { type Requires, resolver } from "../core/requirement.ts";
import { Guard, refuseAsNestGuard, requireGuard } from "../guard.ts";
import { admit } from "./admitted.ts";
import { expressGuard } from "./express.ts";
import { type FastifyRequest, fastifyGuard, methodOfRoute } from "./fastify.ts";
import { viewOf } from "./node-request.ts";

/** What Nest's request has on both platforms. */
export interface NestRequest extends FastifyRequest {
  params: Record<string, string>;
  rawBody?: Uint8Array;
}

const EXCEPTIONS: Record<number, Type<HttpException>> = {
  400: BadRequestException,
  401: UnauthorizedException,
  403: ForbiddenException,
  413: PayloadTooLargeException,
  503: ServiceUnavailableException,
};

/** A filter writes only the status and the body, and a client acts on the challenge, so the headers are set here. */
async function exceptionFor(refusal: Response, response: { header(name: string, value: string): unknown }) {
  refusal.headers.forEach((value, name) => void (name === "content-type" || response.header(name, value)));
  const [{ status }, body] = [refusal, await refusal.json()];
  const answer = { statusCode: status, message: body.error_description ?? "Unauthorized", ...body };
  return status in EXCEPTIONS ? new EXCEPTIONS[status](answer) : new HttpException(answer, status);
}

/** Nest parses a body before its guards run, and leaves the stream alone only if it has no parser for the type. */
const parsedBodyOf =
  ({ rawBody }: NestRequest, peekStream: RequestView["peekBody"]): RequestView["peekBody"] =>
  async (limit) => {
    if (rawBody) return rawBody.length > limit ? "too long" : rawBody;
    return peekStream(limit).catch((cause) => {
      throw new TypeError("boundBody needs Nest's option rawBody: true, and a type for which Nest keeps it", { cause });
    });
  };

/**
 * Gives a Nest guard, for `UseGuards`, `useGlobalGuards` or the `useFactory` of `APP_GUARD`. It throws a refusal as
 * Nest's own exception for that status.
 * @throws {TypeError} If the guard or the requirement is not valid.
 */
export function nestGuard<Incoming = NestRequest>(guard: Guard, requires: Requires<Incoming> = {}): CanActivate {
  requireGuard(guard);
  const requirementOf = resolver(requires);
  return {
    async canActivate(context: ExecutionContext): Promise<boolean> {
      if (context.getType() !== "http") throw new TypeError("uma-macaroons guards only Nest's HTTP routes");
      const http = context.switchToHttp();
      const native = http.getRequest<NestRequest>();
      const requirement = await requirementOf(native as Incoming);
      const view = viewOf(native, methodOfRoute(native));
      if (requirement.boundBody && !("fault" in view)) view.peekBody = parsedBodyOf(native, view.peekBody.bind(view));
      const { access, refusal } = await guard.core.check(view, requirement);
      if (refusal) throw await exceptionFor(refusal, http.getResponse());
      admit(native, access);
      return true;
    },
  };
}

const isClass = (value: unknown): boolean =>
  typeof value === "function" && Object.getOwnPropertyDescriptor(value, "prototype")?.writable === false;

/** Guards a controller or one of its routes with its module's `Guard`. If both have it, both requirements must hold. */
export function Protect<Incoming = NestRequest>(
  ...given: [requires?: Requires<Incoming>]
): MethodDecorator & ClassDecorator {
  const [requires] = given;
  // Applied as a decorator itself, it would take its target for a requirement, and guard nothing.
  if (given.length > 1 || isClass(requires))
    throw new TypeError(
      "Protect needs its parentheses, and takes only a requirement: write Protect() or Protect({ scope })",
    );

  class Protection implements CanActivate {
    readonly canActivate: CanActivate["canActivate"];

    constructor(guard: Guard) {
      this.canActivate = nestGuard(guard, requires).canActivate;
    }
  }
  Inject(Guard)(Protection, undefined, 0);
  return Object.assign(UseGuards(mixin(Protection)), NOT_A_GUARD);
}

const NOT_A_GUARD = { canActivate: refuseAsNestGuard };
for (const lookalike of [nestGuard, Protect]) Object.assign(lookalike, NOT_A_GUARD);

const applicationsWithGuard = new WeakSet<HttpAdapterHost>();

/**
 * Provides the application's `Guard` to all its modules, and serves the guard's metadata and CORS.
 * @example
 * ```js
 * const imports = [GuardModule.forRoot({ useFactory: () => new Guard({ credentials }) })];
 * ```
 */
export class GuardModule {
  readonly #guard: Guard;
  readonly #host: HttpAdapterHost;

  constructor(guard: Guard, host: HttpAdapterHost) {
    // Which of two guards a route would get differs between versions of Nest.
    if (applicationsWithGuard.has(host)) throw new TypeError("an application takes only one GuardModule.forRoot()");
    applicationsWithGuard.add(host);
    this.#guard = guard;
    this.#host = host;
  }

  /** Takes the factory that makes the guard, with the `inject` and `imports` that it needs. */
  static forRoot(
    factory: Pick<FactoryProvider<Guard>, "useFactory" | "inject"> & Pick<ModuleMetadata, "imports">,
  ): DynamicModule {
    const { imports, ...provider } = factory;
    return {
      module: GuardModule,
      global: true,
      imports,
      // Without the random value, Nest 10 would merge two modules whose factories have the same source text.
      providers: [
        { provide: Guard, ...provider },
        { provide: "GuardModule id", useValue: crypto.randomUUID() },
      ],
      exports: [Guard],
    };
  }

  /** Nest calls this before it adds the routes. */
  configure(): void {
    // Nest has run no constructor if the guard depends on a request.
    if (!(#host in this)) throw new TypeError("the Guard and what its factory injects must be singletons");
    const { httpAdapter } = this.#host;
    (httpAdapter.getType() === "fastify" ? fastifyGuard : expressGuard)(this.#guard, httpAdapter.getInstance());
  }
}

Inject(Guard)(GuardModule, undefined, 0);
Inject(HttpAdapterHost)(GuardModule, undefined, 1);
