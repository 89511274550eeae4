// A real server in memory. Its keys are random and never leave it, so no other guard or server takes its tokens.
import type { Credentials } from "../client/credentials.ts";
import { register } from "../client/registration.ts";
import { MAX_DEFERRAL_SECONDS } from "../protocol/jobs.ts";
import { PROTECTION_SCOPE } from "../protocol/names.ts";
import type { Grant } from "../server/operations/chains/chain.ts";
import { start } from "../server/server.ts";
import { readSettings } from "../server/settings.ts";
import { openSqlite } from "../server/store/drivers/sqlite.ts";
import { generateKey } from "../token/random.ts";

/** RFC 6761 keeps this domain from ever being a real one. */
export const ISSUER = "https://server.test";

export type Deployment = Awaited<ReturnType<typeof startDeployment>>;

export async function startDeployment() {
  let aheadMs = 0;
  const [adminToken, clock] = [generateKey(), () => Date.now() + aheadMs];
  const options = { issuer: ISSUER, masterKey: generateKey(), adminToken, clock, explain: true, log() {} };
  const settings = readSettings({ ...options, store: await openSqlite(":memory:") });
  const { server, grants } = await start(settings);
  const fetch = (url: string, init: RequestInit): Promise<Response> => server.fetch(new Request(url, init));
  const registered = new Map<string, Promise<Credentials>>();
  return {
    fetch,
    writeGrant: async (grant: Partial<Grant>, to: string) => (await grants.write(grant, to)).access_token,
    now: settings.clock,
    close: server.close,

    /** Registers the possessor on first use. It may own resources, and defer jobs. */
    credentialsOf(uri: string): Promise<Credentials> {
      const metadata = { possessor_uri: uri, scope: PROTECTION_SCOPE, max_deferral: MAX_DEFERRAL_SECONDS };
      const credentials = registered.get(uri) ?? register(ISSUER, { adminToken, metadata, fetch });
      registered.set(uri, credentials);
      return credentials;
    },

    advance(seconds: number): void {
      if (!(Number.isFinite(seconds) && seconds >= 0)) throw new TypeError("advance takes seconds, and only forwards");
      aheadMs += Math.round(1000 * seconds);
      // A server is slow to believe a clock that jumps, so it is told that the time has really passed.
      settings.time.catchUp({ steady: clock() });
    },
  };
}
