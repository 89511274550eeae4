// A TCP relay that holds all bytes for a while each way, as distance does. Its arguments are a port and milliseconds.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

const [port, delay] = process.argv.slice(2).map(Number);

function forward(from: Socket, to: Socket): void {
  from.on("data", (bytes) => setTimeout(() => to.write(bytes), delay));
  from.on("error", () => {}).on("close", () => setTimeout(() => to.destroy(), delay));
}

const relay = createServer({ noDelay: true }, (near) => {
  const far = connect({ port, host: "127.0.0.1", noDelay: true });
  forward(near, far);
  forward(far, near);
}).listen(0, "127.0.0.1");
await once(relay, "listening");
console.log(JSON.stringify({ port: (relay.address() as AddressInfo).port }));
