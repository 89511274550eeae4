// How a browser begins, shows and ends a visit to the owner's page.
import * as v from "valibot";
import { PAGE_LINK_SECONDS, VISIT_SECONDS } from "../../protocol/names.ts";
import { parseWebUrl, WEB_URL_FORM, withoutFinalSlash } from "../../protocol/urls.ts";
import { type Call, type Endpoint, type HttpRequest, json, type Reply } from "../http/call.ts";
import { formOf, jsonOf, type Parameters } from "../http/parameters.ts";
import type { Visit, Visits } from "../operations/uma/visits.ts";
import { errorDocument } from "../page/errors.ts";
import { homeLink, messageDocument, PAGE_HEADERS, returnLink, type Visitor } from "../page/layout.ts";
import { Refusal } from "../support/refusal.ts";
import { sentObject, text } from "../support/schemas.ts";
import { deriveId, hashOf } from "../support/secrets.ts";
import { type Authentication, bearerIn } from "./authentication.ts";
import { oauthQueryOf } from "./requests.ts";

export interface Visited extends Call {
  visit: Visit;
  visitor: Visitor;
}

const LINK_REQUEST = v.pipe(
  sentObject,
  v.strictObject({
    owner_name: v.optional(text(200)),
    return_url: v.optional(
      v.pipe(
        text(2048),
        // A browser reads "https:path" against the page's own address, so only the parsed form is kept.
        v.transform((written) => parseWebUrl(written)?.href),
        v.string(WEB_URL_FORM),
      ),
    ),
  }),
);

export const pageReply = (status: number, body: string, headers?: Record<string, string>): Reply => ({
  status,
  headers: { ...PAGE_HEADERS, ...headers },
  body,
});

export const seeOther = (location: string, headers?: Record<string, string>): Reply =>
  pageReply(303, "", { location, ...headers });

/** A browser says when it loads an address ahead of a click, for a preview, or as a part of another page. */
function isUnasked(request: HttpRequest): boolean {
  const purposes = ["sec-purpose", "purpose", "x-purpose", "x-moz"].map(request.header).join();
  const destination = request.header("sec-fetch-dest") ?? "document";
  // A service worker that passes a click on keeps only its mode.
  const isPage =
    destination === "document" || (destination === "empty" && request.header("sec-fetch-mode") === "navigate");
  return !isPage || /prefetch|preview/i.test(purposes);
}

const homeOf = (issuer: string): string => `${withoutFinalSlash(new URL(issuer).pathname)}/owner`;

/** Gives the function that turns an error answer of the API into a page, if the request was for the owner's page. */
export function errorPages(issuer: string): (reply: Reply, request: HttpRequest) => Reply {
  const home = homeOf(issuer);
  return (reply, { path, method }) => {
    if (!`${path}/`.startsWith(`${home}/`)) return reply;
    const { status, headers, body = "{}" } = reply;
    const cause = JSON.parse(body).error_description;
    return pageReply(status, errorDocument({ status, cause, wasForm: method === "POST" }, home), {
      ...headers,
      ...PAGE_HEADERS,
    });
  };
}

export type Visiting = ReturnType<typeof createVisiting>;

export function createVisiting({ forOwner }: Authentication, visits: Visits, issuer: string) {
  const { origin, protocol } = new URL(issuer);
  const home = homeOf(issuer);
  const isSecure = protocol === "https:";
  const cookieName = `${isSecure ? "__Secure-" : ""}uma-macaroons-visit`;

  /** Strict would keep the cookie from a page that the service's redirect leads to. */
  const cookie = (value: string, seconds: number): Record<string, string> => ({
    "set-cookie": `${cookieName}=${value}; Path=${home}; Max-Age=${seconds}; HttpOnly; SameSite=Lax${isSecure ? "; Secure" : ""}`,
  });

  function secretsIn(request: HttpRequest): string[] {
    const pairs = (request.header("cookie") ?? "").split(";").map((pair) => pair.trim());
    return pairs.filter((pair) => pair.startsWith(`${cookieName}=`)).map((pair) => pair.slice(cookieName.length + 1));
  }

  /** Of two cookies, one was set by a neighbouring site, and there is no telling which. */
  function secretIn(request: HttpRequest): string {
    const own = secretsIn(request);
    if (own.length === 1) return own[0];
    throw new Refusal(
      "no_visit",
      own.length === 0
        ? "this visit has ended, or your browser does not keep cookies"
        : "your browser has two cookies for this page; delete them",
    );
  }

  async function visited(call: Call): Promise<Visited> {
    const visit = await visits.find(secretIn(call.request)).catch((error) => {
      // The cookie goes with the visit, since that is what makes a browser forget its pages.
      const hasEnded = error instanceof Refusal && error.code === "no_visit";
      throw hasEnded ? new Refusal(error.code, error.message, { headers: cookie("", 0) }) : error;
    });
    const { secret, owner, returnUrl, ownerName, until } = visit;
    await call.seat.takeTurn(owner.server.uri);
    const formToken = deriveId(secret, "form token");
    return {
      ...call,
      visit,
      visitor: { home, service: owner.server, person: owner.person, ownerName, returnUrl, until, formToken },
    };
  }

  /** Under the page's referrer policy, a browser sends its own forms with the origin "null". */
  const isFromElsewhere = (request: HttpRequest): boolean =>
    ![undefined, "same-origin"].includes(request.header("sec-fetch-site")) ||
    ![undefined, "null", origin].includes(request.header("origin"));

  const forPage =
    (endpoint: (call: Visited) => Promise<Reply>): Endpoint =>
    async (call) =>
      endpoint(await visited(call));

  const forForm =
    (endpoint: (call: Visited, form: Parameters) => Promise<Reply>): Endpoint =>
    async (call) => {
      if (isFromElsewhere(call.request)) throw new Refusal("foreign_form", "the form came from another site");
      const known = await visited(call);
      const form = formOf(call, "scope");
      if (hashOf(form.get("form_token") ?? "") === hashOf(known.visitor.formToken)) return endpoint(known, form);
      throw new Refusal("foreign_form", "the form is not from this visit");
    };

  const endpoints = {
    createPageLink: forOwner(async (call, owner) => {
      const { return_url: returnUrl, owner_name: ownerName } = jsonOf(call, LINK_REQUEST);
      const link = await visits.newLink(owner, bearerIn(call.request) as string, { returnUrl, ownerName });
      return json(201, { url: `${origin}${home}/open?link=${link}`, expires_in: PAGE_LINK_SECONDS });
    }),

    /** Leading on at once takes the spent link out of the address bar and the Back list. */
    async openVisit(call: Call): Promise<Reply> {
      // Link checkers send HEAD, which must not spend the link.
      if (call.request.method === "HEAD") return pageReply(200, "");
      // After a refusal, the browser asks again when the owner clicks.
      if (isUnasked(call.request)) throw new Refusal("no_visit", "this link opens only as a page of its own");
      const { secret } = await visits.open(oauthQueryOf(call).get("link") ?? "");
      // The browser is about to lose its earlier visit's cookie, and with it the means to end that.
      const [earlier] = secretsIn(call.request);
      if (earlier !== undefined) await visits.end(earlier);
      const headers = cookie(secret, VISIT_SECONDS);
      if (!call.request.header("accept")?.includes("text/html")) return seeOther(home, headers);
      // Chromium's Back button shows a page again once its cookie has changed, if a redirect to it set that cookie.
      return pageReply(200, messageDocument("One moment", homeLink(home)), { ...headers, refresh: `0; url=${home}` });
    },

    endVisit: forForm(async ({ visit }) => {
      await visits.end(visit.secret);
      const page = messageDocument("The visit has ended", "You can close this page.", returnLink(visit.returnUrl));
      return pageReply(200, page, cookie("", 0));
    }),
  };

  return { forPage, forForm, endpoints };
}
