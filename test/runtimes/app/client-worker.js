import * as library from "uma-macaroons/client";
import { clientRound } from "./client-round.js";

export default { fetch: async (request) => Response.json(await clientRound(library, await request.json())) };
