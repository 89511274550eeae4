// Serves the manual's NestJS module beside more routes. Its arguments are the platform and the port.
import { type ArgumentsHost, Body, Catch, Controller, ForbiddenException, Get, Module, Post } from "@nestjs/common";
import { APP_GUARD, NestFactory } from "@nestjs/core";
import { ExpressAdapter } from "@nestjs/platform-express";
import { FastifyAdapter } from "@nestjs/platform-fastify";
import { nestGuard, Protect } from "uma-macaroons/nestjs";
import { Guard } from "uma-macaroons/resource";
import { AppModule } from "./app.module.js";

@Catch(ForbiddenException)
class OwnFilter {
  catch({ message }: ForbiddenException, host: ArgumentsHost): void {
    host.switchToHttp().getResponse().status(403).send({ filtered: message });
  }
}

@Controller()
class More {
  @Get("plain")
  plain(): string {
    return "plain";
  }

  @Get("scopes/:scope")
  @Protect(({ params }) => ({ scope: params.scope }))
  scoped(): string {
    return "scoped";
  }

  @Post("bound")
  @Protect({ boundBody: true })
  bound(@Body() body: object): object {
    return body;
  }
}

const everywhere = { provide: APP_GUARD, useFactory: nestGuard, inject: [Guard] };

@Module({ imports: [AppModule], controllers: [More], providers: [everywhere] })
class Root {}

const adapter = process.argv[2] === "fastify" ? new FastifyAdapter() : new ExpressAdapter();
const app = await NestFactory.create(Root, adapter, { rawBody: true, logger: ["error"] });
await app.useGlobalFilters(new OwnFilter()).listen(Number(process.argv[3]), "127.0.0.1");
