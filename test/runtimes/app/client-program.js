import * as library from "uma-macaroons/client";
import { clientRound } from "./client-round.js";

console.log(JSON.stringify(await clientRound(library, JSON.parse(process.argv[2]))));
