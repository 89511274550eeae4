import type { IncomingMessage, RequestListener } from "node:http";
import { splitTarget } from "../../protocol/urls.ts";
import { Unavailable } from "../support/errors.ts";
import { invalidRequest } from "../support/refusal.ts";
import type { HttpRequest, Reply } from "./call.ts";

/** The limit is for all the bodies that are still arriving, together. */
const MAX_BUFFERED_BYTES = 64 * 2 ** 20;
/** A sender that is cut off in mid-body may never see its answer, so this much more is read and dropped. */
const MAX_DISCARDED_BYTES = 16 * 2 ** 20;

export interface Handler {
  handle(request: HttpRequest): Promise<Reply>;
  isClosing(): boolean;
  clock(): number;
}

export function listenerOf(handler: Handler): RequestListener {
  let buffered = 0;
  let date = { second: 0, text: "" };

  function readBody(message: IncomingMessage, limit: number): Promise<Uint8Array | undefined> {
    if (Number(message.headers["content-length"]) > limit) return Promise.resolve(undefined);
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let length = 0;
      const stop = (): void => {
        buffered -= length;
        message.off("data", onData).off("end", onEnd).off("close", onClose);
      };
      const onData = (chunk: Buffer): void => {
        chunks.push(chunk);
        length += chunk.length;
        buffered += chunk.length;
        // Small bodies always fit, so that large slow ones cannot shut them out.
        const isCrowded = buffered > MAX_BUFFERED_BYTES && length > 8192;
        if (length <= limit && !isCrowded) return;
        stop();
        if (isCrowded) reject(new Unavailable("too many bodies are arriving"));
        else resolve(undefined);
      };
      const onEnd = (): void => {
        stop();
        resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
      };
      const onClose = (): void => {
        stop();
        reject(invalidRequest("the body broke off"));
      };
      if (message.destroyed) onClose();
      else message.on("data", onData).on("end", onEnd).on("close", onClose);
    });
  }

  function discardRest(message: IncomingMessage): void {
    let discarded = 0;
    message.on("data", (chunk: Buffer) => {
      discarded += chunk.length;
      if (discarded > MAX_DISCARDED_BYTES) message.destroy();
    });
  }

  return async (message, response) => {
    const { method = "", headers } = message;
    const url = splitTarget(message.url ?? "").rest;
    const mark = url.indexOf("?");
    const reply = await handler.handle({
      method,
      path: mark < 0 ? url : url.slice(0, mark),
      query: mark < 0 ? "" : url.slice(mark + 1),
      address: message.socket.remoteAddress ?? "",
      header: (name) => headers[name] as string | undefined,
      readBody: (limit) => readBody(message, limit),
    });
    if (!message.complete) discardRest(message);
    const second = Math.floor(handler.clock() / 1000);
    if (second !== date.second) date = { second, text: new Date(1000 * second).toUTCString() };
    reply.headers.date = date.text;
    if (handler.isClosing()) reply.headers.connection = "close";
    if (reply.status !== 204) reply.headers["content-length"] = String(Buffer.byteLength(reply.body ?? ""));
    response.writeHead(reply.status, reply.headers).end(reply.body);
  };
}
