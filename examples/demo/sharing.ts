// UMA: an owner shares an album with a friend who is over 18, and later takes it back.
import { Client, OAuthError } from "uma-macaroons/client";
import { expectStatus, heading, nameOf } from "./show.ts";
import type { World } from "./world.ts";

export async function sharingStory(world: World): Promise<void> {
  const { provider, photos, printShop, registry } = world;

  heading("An owner shares an album");
  const owner = photos.guard.owner({ idToken: await provider.signIn("photos", "owner") });
  const album = await owner.addResource({ name: "Holiday", resource_scopes: ["view"] });
  photos.owners.set(album, owner);
  const policy = await owner.addPolicy({
    resource_id: album,
    scopes: ["view"],
    claims: [
      { name: "email", issuers: [provider.issuer], equals: "friend@example.com" },
      { name: "birthdate", issuers: [registry.uri], min_age: 18 },
    ],
  });
  console.log(`The owner allows "${policy.scopes.join(" ")}" on these conditions:`);
  for (const { issuers, ...test } of policy.claims ?? []) {
    console.log(`  ${JSON.stringify(test)}, says ${issuers.map((uri) => nameOf(world, uri)).join(" or ")}`);
  }

  const client = new Client({ credentials: world.app, mayCall: { [printShop]: [photos.origin] } });
  const friend = client.forParty({ idToken: await provider.signIn("app", "friend"), thirdParties: [registry] });
  const print = (): Promise<Response> => friend.fetch(`${printShop}/print-shared/${album}`, { method: "POST" });

  const response = await print();
  expectStatus(response, 200);
  const answer = await response.json();
  console.log(`The friend's app has it printed: ${response.status}, ${answer.photos} photos for "${answer.sub}".`);

  console.log("The owner's audit record:");
  for (const { time, outcome, sub, chain } of (await owner.audit()).items.reverse()) {
    console.log(
      `  ${new Date(time).toISOString()} ${outcome} for "${sub}": ${chain.map(({ uri }) => nameOf(world, uri)).join(" → ")}`,
    );
  }

  await owner.withdrawPolicy(policy.id);
  const refusal = await print().catch((error) => error);
  if (!(refusal instanceof OAuthError)) throw new Error("the request was not refused after the withdrawal");
  console.log(`The owner withdraws the policy. The next request: ${refusal.status} ${refusal.code}`);
}
