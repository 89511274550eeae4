// What stands around each of the owner's pages, and the parts that they share.
import { sha256 } from "@noble/hashes/sha2.js";
import { raw } from "hono/html";
import { type Content, type Html, html, named, time, visible } from "./markup.ts";
import { type Party, partyNamed, personAt } from "./parties.ts";
import { STYLE } from "./style.ts";

/** Whose page it is. */
export interface Visitor {
  /** The path that all of the page's paths begin with. */
  home: string;
  service: Party;
  person: { iss: string; sub: string } | undefined;
  /** What the service calls the person. */
  ownerName: string | undefined;
  returnUrl: string | undefined;
  until: number;
  /** What a form must send back, which another site cannot know. */
  formToken: string;
}

/** One page of a list, and where it stands in that. */
export interface Listed<Item> {
  items: Item[];
  next?: string;
  isFirst: boolean;
}

export interface Screen {
  title: string;
  tab?: keyof typeof TABS;
  content: Content;
}

const STYLE_HASH = btoa(String.fromCharCode(...sha256(new TextEncoder().encode(STYLE))));

export const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": `default-src 'none'; style-src 'sha256-${STYLE_HASH}'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'`,
  "x-frame-options": "DENY",
  "referrer-policy": "no-referrer",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
};

const TABS = { Resources: "", Requests: "/requests", "Recent uses": "/uses" };

/** The empty icon keeps a browser from asking for one. */
const documentOf = (title: string, body: Html): string =>
  String(html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${visible(title)} · Sharing</title>
<link rel="icon" href="data:,">
<style>${raw(STYLE)}</style>
</head>
<body>${body}</body>
</html>
`);

export const form = ({ home, formToken }: Visitor, path: string, content: Content): Html =>
  html`<form method="post" action="${home + path}"><input type="hidden" name="form_token" value="${formToken}">${content}</form>`;

export const notice = (tone: "good" | "bad" | "care", content: Content): Html =>
  html`<p class="notice ${tone}" role="${tone === "bad" ? "alert" : "status"}">${content}</p>`;

export const isPaged = ({ next, isFirst }: Listed<unknown>): boolean => next !== undefined || !isFirst;

export function pageLinks({ home }: Visitor, path: string, { next, isFirst }: Listed<unknown>): Content {
  const links = [
    !isFirst && html`<a href="${home + path}">First page</a>`,
    next !== undefined && html`<a href="${home + path}?cursor=${next}" rel="next">Next page</a>`,
  ];
  return links.some(Boolean) && html`<nav class="pages" aria-label="Pages of this list">${links}</nav>`;
}

export const homeLink = (home: string): Html => html`<a href="${home}">Go to your resources</a>`;

export const returnLink = (url: string | undefined): Content =>
  url !== undefined && html`<a href="${url}" rel="noreferrer">Back to ${named(new URL(url).host)}</a>`;

/** Anyone can send a person a link to their own visit, so every page says whose it is. */
function whoVisits({ person, ownerName }: Visitor): Content {
  if (!person) return "You act for the service itself";
  const account = personAt(person.sub, person.iss);
  return ownerName === undefined
    ? html`You are ${account}`
    : html`You are ${named(ownerName)}, with the account ${account}`;
}

export function visitDocument(visitor: Visitor, { title, tab, content }: Screen, outcome?: string): string {
  const { home, service, returnUrl, until } = visitor;
  const tabs = Object.entries(TABS).map(
    ([name, path]) => html`<a href="${home + path}"${name === tab && html` aria-current="true"`}>${name}</a>`,
  );
  return documentOf(
    title,
    html`
<header>
<div class="row">
<div><p>Sharing at ${partyNamed(service)}</p>
<p class="quiet">${whoVisits(visitor)}.</p></div>
${returnLink(returnUrl)}
</div>
<nav class="tabs" aria-label="Sections">${tabs}</nav>
</header>
<main>${outcome !== undefined && notice("good", outcome)}${content}</main>
<footer class="row">
<p class="quiet">This visit ends by ${time(until)}.</p>
${form(visitor, "/end", html`<button>End this visit</button>`)}
</footer>`,
  );
}

/** A page that needs no visit. */
export const messageDocument = (title: string, ...paragraphs: Content[]): string =>
  documentOf(
    title,
    html`<main><h1>${title}</h1><div class="card">${paragraphs.map((it) => it && html`<p>${it}</p>`)}</div></main>`,
  );
