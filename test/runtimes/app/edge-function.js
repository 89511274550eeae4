import * as library from "uma-macaroons";
import { report } from "./conformance.js";

addEventListener("fetch", (event) => event.respondWith(Response.json(report(library))));
