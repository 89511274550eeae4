// Platforms that decode a query and write it anew. test/runtimes runs the real Next.js.
import { testGuard } from "uma-macaroons/testing";
import { afterAll, expect, test } from "vitest";

const [strict, lenient] = [await testGuard(), await testGuard({ decodedQuery: true })];
afterAll(() => Promise.all([strict.close(), lenient.close()]));

async function answerOf({ guard, authorization }, signed, seen) {
  const headers = { authorization: await authorization("GET", signed) };
  const checked = await guard.check(new Request(`https://service.test${seen}`, { headers }));
  return checked instanceof Response ? (await checked.json()).error_description : "passed";
}

test.each([
  ["/a?ids=1,2", "/a?ids=1%2C2"],
  ["/a?q=a%20b", "/a?q=a+b"],
  ["/a?flag", "/a?flag="],
  ["/a?a=1&b=2&a=3", "/a?a=1&a=3&b=2"],
  ["/a?b=1&&a=2", "/a?a=2&b=1"],
])("%s fits %s only with decodedQuery, which the refusal names", async (signed, seen) => {
  expect(await answerOf(lenient, signed, seen)).toBe("passed");
  expect(await answerOf(strict, signed, seen)).toContain("decodedQuery");
});

test.each([
  ["/a?a=1&a=3", "/a?a=3&a=1"],
  ["/a?a=1&a=3", "/a?a=1,3"],
  ["/a?a=1", "/a?a=1&a=1"],
  ["/a?a=1", "/a?a=1&b"],
  ["/a?a=1&b=2", "/a?a=1%26b%3D2"],
  ["/a?a=1&b=2", "/a?a=1;b=2"],
  ["/a?q=a+b", "/a?q=a%2Bb"],
  ["/a?q=%252C", "/a?q=%2C"],
  ["/a?b", "/a??b"],
  ["/a?b", "/a"],
  ["/a/b?c", "/a%2Fb?c="],
])("%s never fits %s, and the option is not suggested", async (signed, seen) => {
  for (const kit of [strict, lenient])
    expect(await answerOf(kit, signed, seen)).toBe("the token was made for another URL");
});
