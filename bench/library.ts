// The library's own jobs.
import { type VerifiedToken, Verifier } from "uma-macaroons";
import { flat, GRANT, ISSUER, isStandardResult, KEYS, PARTIES, type Presented, REQUEST, standardToken } from "./job.ts";
import { type Contender, each, type Job } from "./measure.ts";

const BATCH = 64;
const [as, client, rs1] = PARTIES;

export const verifier = new Verifier({ issuer: ISSUER, possessors: KEYS });

export function verifying(by: Pick<Verifier, "verify">, make: () => Presented = standardToken): Job {
  return each(
    () => make(),
    (item) => isStandardResult(by.verify(item.token, item)),
  );
}

export const verifyingMany: Contender = {
  batch: BATCH,
  job(count) {
    const batches = Array.from({ length: count / BATCH }, () => Array.from({ length: BATCH }, () => standardToken()));
    return () =>
      batches.reduce((right, batch) => right + verifier.verifyMany(batch).filter(isStandardResult).length, 0);
  },
};

/** Times `write`, and checks each token's length. Verifying costs more than writing, so only one a slice is verified. */
function writing(write: (grant: string) => string, isRight: (result: VerifiedToken) => boolean): Job {
  return (count) => {
    const sample = write(newGrant());
    if (!isRight(verifier.verify(sample, { caller: rs1.uri }))) throw new Error("a written token reads back wrong");
    return each(newGrant, (grant) => write(grant).length === sample.length)(count);
  };
}

const newGrant = (): string => flat(as.start().claims(GRANT).to(client.uri));

export const extending: Job = writing(
  (grant) => client.extend(grant).claims(REQUEST).to(rs1.uri),
  ({ blocks }) => blocks[1].claims[0].htu === REQUEST.htu,
);

/** A group whose JSON has `size` bytes. */
const groupOfSize = (size: number) => ({ data: "x".repeat(size - '{"data":""}'.length) });

/** Writing and verifying the client's block with one group of `size` bytes, sealed or plain. */
export function groupJobs(size: number, kind: "sealed" | "claims"): { write: Job; verify: Job } {
  const group = groupOfSize(size);
  const options = { readers: [rs1.uri] };
  const write = (grant: string) => {
    const draft = client.extend(grant);
    return (kind === "sealed" ? draft.seal(group, options) : draft.claims(group)).to(rs1.uri);
  };
  const isRight = ({ blocks }: VerifiedToken) => blocks[1][kind][0]?.data === group.data;
  const verify = each(
    () => flat(write(newGrant())),
    (token) => isRight(verifier.verify(token, { caller: rs1.uri })),
  );
  return { write: writing(write, isRight), verify };
}
