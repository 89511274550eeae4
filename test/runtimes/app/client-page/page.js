import * as library from "uma-macaroons/client";
import { clientRound } from "../client-round.js";

const { report, clockError, ...origins } = Object.fromEntries(new URLSearchParams(location.search));

const realNow = Date.now;
Date.now = () => realNow() + Number(clockError);

clientRound(library, origins).then((result) =>
  fetch(report, { method: "POST", mode: "no-cors", body: JSON.stringify(result) }),
);
