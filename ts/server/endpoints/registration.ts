// Registering and managing a client (RFC 7591 and RFC 7592), and rotating its key and secrets.
import { type Call, type Endpoint, empty, json, type Reply } from "../http/call.ts";
import { jsonOf } from "../http/parameters.ts";
import type { RateLimit } from "../http/rate-limit.ts";
import { METADATA_REQUEST, type MetadataRequest } from "../operations/clients/metadata.ts";
import {
  type Manager,
  type Registration,
  type Registrations,
  storedCeiling,
} from "../operations/clients/registrations.ts";
import { Refusal } from "../support/refusal.ts";
import { type Authentication, bearerIn } from "./authentication.ts";
import { pageRequestOf, ROTATION } from "./requests.ts";

const metadataIn = (call: Call): MetadataRequest => jsonOf(call, METADATA_REQUEST, "invalid_client_metadata");

/** `openLimit` counts open registrations. Without it, only the admin may register a client. */
export function registrationEndpoints(
  auth: Authentication,
  registrations: Registrations,
  base: string,
  openLimit: RateLimit | undefined,
) {
  const describe = ({ id, uri, metadata, created_at }: Registration): object => ({
    client_id: id,
    possessor_uri: uri,
    ...JSON.parse(metadata),
    response_types: [],
    client_id_issued_at: Math.floor(created_at / 1000),
    client_secret_expires_at: 0,
    registration_client_uri: `${base}/register/${id}`,
  });

  const show = (row: Registration, { isAdmin, token }: Manager): Reply =>
    json(200, { ...describe(row), registration_access_token: isAdmin ? undefined : token });

  const forManager =
    (
      right: "read" | "change",
      endpoint: (call: Call, manager: Manager, row: Registration) => Promise<Reply>,
    ): Endpoint =>
    async (call) => {
      const manager = { id: call.id, isAdmin: auth.isAdmin(call), token: bearerIn(call.request) };
      const row = await registrations.authorize(manager, right);
      await call.seat.takeTurn(manager.isAdmin ? "admin" : row.uri);
      return endpoint(call, manager, row);
    };

  return {
    async register(call: Call): Promise<Reply> {
      const isAdmin = auth.isAdmin(call);
      // A wrong admin token must not quietly give an open registration.
      if (!isAdmin && (!openLimit || call.request.header("authorization") !== undefined)) {
        throw new Refusal("invalid_token", "registration needs the admin token");
      }
      if (!isAdmin) openLimit?.count(call.request);
      const [row, secrets] = await registrations.register(metadataIn(call), isAdmin);
      return json(201, { ...describe(row), ...secrets });
    },
    listClients: auth.forAdmin(async (call) => {
      const { items, next } = await registrations.list(pageRequestOf(call));
      return json(200, { items: items.map((row) => ({ ...describe(row), ceiling: storedCeiling(row) })), next });
    }),
    readClient: forManager("read", async (_, manager, row) => show(row, manager)),
    replaceClient: forManager("change", async (call, manager, row) =>
      show(await registrations.replace(manager, row, metadataIn(call)), manager),
    ),
    deleteClient: forManager("change", (_, manager) => registrations.remove(manager).then(empty)),
    rotateClientKey: forManager("change", async (call, manager, { id, uri }) => {
      const key = await registrations.rotateKey(manager, jsonOf(call, ROTATION).grace);
      return json(200, { client_id: id, possessor_uri: uri, possessor_key: key });
    }),
    rotateClientSecrets: forManager("change", async (call, manager) => {
      const secrets = await registrations.rotateSecrets(manager, jsonOf(call, ROTATION).grace);
      return json(200, { client_id: manager.id, ...secrets, client_secret_expires_at: 0 });
    }),
  };
}
