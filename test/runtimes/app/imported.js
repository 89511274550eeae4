import * as library from "uma-macaroons";
import { report } from "./conformance.js";

console.log(JSON.stringify(report(library)));
