// A front end that knows nothing of chains, and sends the access token that the person's provider issued.
import { decodeJwt } from "jose";
import { expectStatus, heading, nameOf, showChain } from "./show.ts";
import { PRINT_API, type World } from "./world.ts";

export async function personStory(world: World): Promise<void> {
  heading("A person's access token becomes a chain: front end → print shop → photo service");
  const wanted = { audience: PRINT_API, scope: "photos:read photos:print mail:send" };
  const token = await world.provider.accessToken("app", "friend", wanted);
  const { iss = "", sub, aud, scope } = decodeJwt(token);
  console.log(`The front end sends a plain JWT from the ${nameOf(world, iss)}:`);
  console.log(`  ${JSON.stringify({ sub, aud, scope })}`);

  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(`${world.printShop}/print/42`, { method: "POST", headers });
  expectStatus(response, 200);
  const seen = await response.json();
  console.log("The print shop's guard exchanges it for a grant, and the photo service gets this chain:");
  showChain(world, seen.chain);
  console.log(`The photo service sees "${seen.sub}", the scope ${seen.scope.join(" ")}, and bearer: ${seen.bearer}`);

  const direct = await fetch(`${world.photos.origin}/albums/42`, { headers });
  expectStatus(direct, 401);
  console.log(`The same JWT, sent straight to the photo service: ${direct.status}`);

  console.log('A family album needs the role "family". The photo service checks that, and the print shop does not.');
  for (const [login, status] of Object.entries({ friend: 200, stranger: 403 })) {
    const authorization = `Bearer ${await world.provider.accessToken("app", login, wanted)}`;
    const answer = await fetch(`${world.printShop}/print/family/7`, { method: "POST", headers: { authorization } });
    expectStatus(answer, status);
    const { claims, error_description } = await answer.json();
    console.log(`  ${login}: ${answer.status}, ${error_description ?? `with the claims ${JSON.stringify(claims)}`}`);
  }
}
