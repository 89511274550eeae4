// The library's own jobs.
import { type VerifiedToken, Verifier } from "uma-macaroons";
import {
  flat,
  ISSUER,
  isStandardResult,
  KEYS,
  newGrant,
  PARTIES,
  type Presented,
  REQUEST,
  standardToken,
} from "./job.ts";
import { type Contender, each, eachAwaited, type Job } from "./measure.ts";

const BATCH = 64;
const [, client, rs1] = PARTIES;

export const verifier = new Verifier({ issuer: ISSUER, possessors: KEYS });

export function verifying(by: Pick<Verifier, "verify">, make: () => Presented = standardToken): Job {
  return each(
    () => make(),
    (item) => isStandardResult(by.verify(item.token, item)),
  );
}

const inBatches = (newBatch: () => Presented[]): Contender => ({
  batch: BATCH,
  job(count) {
    const batches = Array.from({ length: count / BATCH }, newBatch);
    return () =>
      batches.reduce((right, batch) => right + verifier.verifyMany(batch).filter(isStandardResult).length, 0);
  },
});

export const verifyingMany = inBatches(() => Array.from({ length: BATCH }, () => standardToken()));

export const verifyingUnderFourGrants = inBatches(() => {
  const grants = Array.from({ length: 4 }, () => newGrant());
  return Array.from({ length: BATCH }, (_, index) => standardToken(PARTIES, grants[index % 4]));
});

/** Verifying costs more than writing, so one token a slice is verified. The others must have its length. */
function lengthIfRight(sample: string, isRight: (result: VerifiedToken) => boolean): number {
  if (!isRight(verifier.verify(sample, { caller: rs1.uri }))) throw new Error("a written token reads back wrong");
  return sample.length;
}

const hasRequest = ({ blocks }: VerifiedToken) => blocks[1].claims[0].htu === REQUEST.htu;

export function writing(write: (grant: string) => string, isRight = hasRequest): Job {
  return (count) => {
    const length = lengthIfRight(write(newGrant()), isRight);
    return each(
      () => newGrant(),
      (grant) => write(grant).length === length,
    )(count);
  };
}

export function writingAwaited(write: (grant: string) => Promise<string>, inFlight: number): Job {
  return async (count) => {
    const length = lengthIfRight(await write(newGrant()), hasRequest);
    return eachAwaited(
      () => newGrant(),
      async (grant) => (await write(grant)).length === length,
      inFlight,
    )(count);
  };
}

export const extending: Job = writing((grant) => client.extend(grant).claims(REQUEST).to(rs1.uri));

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
