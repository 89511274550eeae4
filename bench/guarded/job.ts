// The guarded request: a GET of one album, with a token of its own.
export const SCOPE = "photos:read";
const [HOST, PATH] = ["rs1.example", "/albums/42"];
export const ALBUM = `http://${HOST}${PATH}`;

export function albumRequest(headers: Record<string, string> = {}): Buffer {
  const fields = Object.entries({ host: HOST, ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`GET ${PATH} HTTP/1.1\r\n${fields.join("")}\r\n`);
}
