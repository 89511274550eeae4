import { createRequire } from "node:module";
import * as imported from "uma-macaroons";

const required = createRequire(import.meta.url)("uma-macaroons");
const party = { uri: "https://as.example", key: imported.generateKey() };
const token = new imported.Possessor(party).start().to("https://client.example");

const refusals = [imported, required].map(({ Verifier }) => {
  const [error] = new Verifier({ issuer: party.uri, possessors: [party] }).verifyMany([{ token, caller: party.uri }]);
  return { name: error.name, code: error.code };
});
console.log(JSON.stringify({ sameCopy: imported.Verifier === required.Verifier, refusals }));
