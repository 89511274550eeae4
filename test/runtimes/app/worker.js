import * as library from "uma-macaroons";
import { createVerifier, report } from "./conformance.js";

const verifier = createVerifier(library);

export default { fetch: () => Response.json(report(library, verifier)) };
