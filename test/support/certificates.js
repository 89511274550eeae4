import { execFileSync } from "node:child_process";
import { join } from "node:path";

/** The files of a self-signed certificate. */
export function certificateFor(cleanup, names) {
  const [cert, key] = ["cert.pem", "key.pem"].map((name) => join(cleanup.folder(), name));
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test".split(" ");
  const files = ["-out", cert, "-keyout", key];
  execFileSync("openssl", [...request, "-addext", `subjectAltName=${names}`, ...files], { stdio: "ignore" });
  return { cert, key };
}
