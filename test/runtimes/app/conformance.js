// What every runtime runs. It only reports; support/conformance.js judges the report.
import vectors from "./vectors.js";

const { issuer, possessors, cases } = vectors;

/** Built apart from `report`, because a Worker does this while it starts, with no randomness and no clock. */
export const createVerifier = ({ Verifier }) => new Verifier({ issuer, possessors });

function exercise(library, verifier = createVerifier(library)) {
  const { MacaroonError, Possessor, Verifier, decode, generateKey } = library;
  const plain = (outcome) => (outcome instanceof MacaroonError ? { error: outcome.code } : outcome);

  const single = cases.map(({ token, options, call = "verify", ...query }) => {
    try {
      return new Verifier({ issuer, possessors, ...options })[call](token, query);
    } catch (error) {
      if (error instanceof MacaroonError) return plain(error);
      throw error;
    }
  });
  const batched = verifier.verifyMany(cases.filter(({ call, options }) => !call && !options)).map(plain);

  const keys = ["as", "client", "third", "rs"].map((name) => ({ uri: `https://${name}.example`, key: generateKey() }));
  const [as, client, third, rs] = keys.map((key) => new Possessor(key));
  const grant = as.start().claims({ sub: "user-1", scope: "read print" }).to(client.uri);
  const request = client.extend(grant).ask(third.uri);
  const reply = third
    .extend(request)
    .seal({ city: "Zürich 🏔" }, { readers: [rs.uri] })
    .finish();
  const token = rs.extend(client.resume(request, reply).claims({ scope: "read" }).to(rs.uri)).finish();
  const verified = new Verifier({ issuer: as.uri, possessors: keys }).verify(token, { caller: rs.uri });

  return { single, batched, written: { keys, token, verified, decoded: decode(token) } };
}

export function report(library, verifier) {
  try {
    return exercise(library, verifier);
  } catch (error) {
    return { failure: error.message };
  }
}
