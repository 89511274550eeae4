const library = require("uma-macaroons");

import("./conformance.js").then(({ report }) => console.log(JSON.stringify(report(library))));
