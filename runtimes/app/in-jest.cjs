const { writeFileSync } = require("node:fs");
const library = require("uma-macaroons");
const { report } = require("./conformance.cjs");

const subpaths = Object.keys(require("uma-macaroons/package.json").exports);

test.each(subpaths)("%s can be required", (subpath) => {
  expect(Object.keys(require(`uma-macaroons${subpath.slice(1)}`))).not.toEqual([]);
});

afterAll(() => writeFileSync("jest-report.json", JSON.stringify(report(library))));
