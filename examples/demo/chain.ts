// One request through two services, and attacks on it.
import { decode, Possessor } from "uma-macaroons";
import { Client } from "uma-macaroons/client";
import { expectStatus, heading, showChain } from "./show.ts";
import type { World } from "./world.ts";

export async function chainStory(world: World): Promise<void> {
  const url = `${world.printShop}/print/42`;
  let overheard = "";
  const client = new Client({
    credentials: world.app,
    // Only so that the attacks below have something to work with.
    fetch(to, init) {
      if (to === url) overheard = new Headers(init.headers).get("authorization")?.split(" ")[1] ?? "";
      return fetch(to, init);
    },
  });

  heading("One request: app → print shop → photo service");
  const response = await client.fetch(url, { method: "POST", ask: [world.registry] });
  expectStatus(response, 200);
  const { photos, scope, chain } = await response.json();
  console.log(
    `${response.status}: ${photos} photos. The record that the authorization server verified for the photo service:`,
  );
  showChain(world, chain);
  console.log(`Scope on arrival: ${scope.join(" ")}`);
  console.log(
    `The sealed claim, as the app can see it: ${JSON.stringify(decode(overheard).blocks[1].nested[0].sealed[0])}`,
  );

  heading("Attacks");
  async function attempt(what: string, token: string): Promise<void> {
    const logged = world.log.length;
    const refused = await fetch(url, { method: "POST", headers: { authorization: `Bearer ${token}` } });
    expectStatus(refused, 401);
    const entry = world.log.slice(logged).find(({ event }) => event === "token_refused");
    const cause = entry
      ? `The server's log: ${entry.reason}: ${entry.detail}`
      : `The guard: ${(await refused.json()).error_description}`;
    console.log(`${what}: ${refused.status}\n  ${cause}`);
  }

  const grant = await client.grant();
  await attempt("A stolen grant, used as a bearer token", grant);
  const binding = { htm: "POST", htu: url };
  // The library will not extend another party's token, so the thief has it write under the app's name.
  const impostor = new Possessor({ uri: world.app.possessor_uri, key: world.thief.possessor_key });
  await attempt(
    "A stolen grant, extended under the thief's key",
    impostor.extend(grant).claims(binding).to(world.printShop),
  );

  await attempt("A replayed request", overheard);

  const narrowed = client.possessor
    .extend(grant)
    .claims({ ...binding, copies: 1 })
    .to(world.printShop);
  const bytes = Buffer.from(narrowed.slice(3), "base64url").toString("latin1").replace('"copies":1', '"copies":9');
  await attempt("An altered claim", `um_${Buffer.from(bytes, "latin1").toString("base64url")}`);
}
