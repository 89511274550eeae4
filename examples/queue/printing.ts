// A print shop that takes an order now, and fetches the album later in the same person's name. The queue is BullMQ.
import { type ConnectionOptions, type Job, Queue, UnrecoverableError, Worker } from "bullmq";
import { type Guard, OAuthError } from "uma-macaroons/resource";

interface Order {
  album: string;
}

interface Message {
  job: string;
  order: Order;
}

export const openQueue = (connection: ConnectionOptions) =>
  new Queue<Message>("prints", {
    connection,
    defaultJobOptions: { attempts: 10, backoff: { type: "exponential", delay: 500 } },
  });

/** The shop's registration needs a `max_deferral` of a day. */
export const takeOrders = (guard: Guard, queue: Queue<Message>, workerUri: string) =>
  guard.protect({ scope: "photos:print" }, async (request, access) => {
    const order = { album: new URL(request.url).searchParams.get("album") ?? "" };
    const job = await access.defer({ to: workerUri, scope: "photos:read", lifetime: 86_400, data: order });
    await queue.add("print", { job, order });
    return new Response(null, { status: 202 });
  });

export function startWorker(guard: Guard, connection: ConnectionOptions, photos: string): Worker<Message, string> {
  async function print({ data: { job, order } }: Job<Message>): Promise<string> {
    const access = await guard.resume(job, { data: order, scope: "photos:read" }).catch((error) => {
      // The queue tries again after any other error.
      const isFinal = error instanceof OAuthError && error.code === "invalid_grant";
      throw isFinal ? new UnrecoverableError(error.message) : error;
    });
    const response = await access.fetch(`${photos}/albums/${encodeURIComponent(order.album)}`);
    if (!response.ok) throw new Error(`the photo service answered ${response.status}`);
    const printed = await response.text();
    await guard.finish(job);
    return printed;
  }
  return new Worker("prints", print, { connection });
}
