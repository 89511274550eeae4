// Posts its report to the address in the query, so that a browser needs no driver.
import * as library from "uma-macaroons";
import { report } from "./conformance.js";

const body = JSON.stringify({ ...report(library), userAgent: navigator.userAgent });
fetch(new URLSearchParams(location.search).get("report"), { method: "POST", mode: "no-cors", body });
