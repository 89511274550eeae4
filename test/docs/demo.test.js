import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { run } from "../support/cli.js";
import { Api } from "../support/deployment.js";
import { visit } from "../support/owner-page.js";

test("the demo verifies a chain, refuses the attacks, exchanges a person's token, shares an album and exits", async () => {
  const { code, stdout, stderr } = await run(["examples/demo/main.ts"], {
    program: [process.execPath, "--import", "tsx"],
  });
  expect([code, stderr]).toEqual([0, ""]);
  const story = [
    "1. authorization server → app",
    "asked registry",
    '"birthdate":"1990-01-31"',
    "3. print shop → photo service",
    "wrong_recipient",
    "unknown_possessor",
    "replayed",
    "bad_mac",
    '"sub":"friend","aud":"api://print"',
    "1. authorization server → print shop",
    "2. print shop → photo service",
    'sees "friend", the scope photos:read, and bearer: true',
    "straight to the photo service: 401",
    'friend: 200, with the claims {"roles":\\["family"\\]}',
    "stranger: 403",
    'active for "friend": authorization server → app → print shop → photo service',
    "403 request_denied",
  ];
  expect(stdout).toMatch(new RegExp(story.join("[\\s\\S]+")));
});

test("with --stay, it prints a link that leads to the owner's page until it is stopped", async () => {
  const demo = spawn(process.execPath, ["--import", "tsx", "examples/demo/main.ts", "--stay"]);
  onTestFinished(() => demo.kill("SIGKILL"));
  const exited = once(demo, "close");
  let output = "";
  demo.stdout.on("data", (chunk) => (output += chunk));
  await expect.poll(() => output).toMatch(/Open \S+ in a browser/);
  const link = (await fetch(/Open (\S+)/.exec(output)[1], { redirect: "manual" })).headers.get("location");
  const { get } = await visit(new Api(new URL(link).origin), link);
  expect((await get("/requests")).words).toMatch(/Only an app.*A person/);
  expect((await get("/uses")).words).toMatch(/Wedding.*print shop.*Refused.*photo service/);
  demo.kill("SIGINT");
  expect((await exited)[0]).toBe(0);
});
