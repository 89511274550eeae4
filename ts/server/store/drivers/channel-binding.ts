// `channel_binding=require`. The driver uses channel binding where the server offers it, but cannot insist on it.
import type { EventEmitter } from "node:events";
import type pg from "pg";

const BOUND = "SCRAM-SHA-256-PLUS";
const REFUSAL = "channel_binding=require needs TLS, a SCRAM password, a server that offers it, and a current pg";

/** A client that answers no other kind of login, and takes none that the server cuts short. */
export function insistingOnChannelBinding(Client: typeof pg.Client): typeof pg.Client {
  return class extends Client {
    declare saslSession?: { mechanism: string } | null;

    constructor(config?: string | pg.ClientConfig) {
      super(config);
      const connection: EventEmitter = this.connection;
      const emit = connection.emit.bind(connection);
      let hasProof = false;
      const allows = (event: string): boolean => {
        if (event === "authenticationSASL") return true;
        if (!event.startsWith("authenticationSASL")) return hasProof || !/^(authentication|readyForQuery)/.test(event);
        return this.saslSession?.mechanism === BOUND;
      };
      connection.emit = (event: string, ...details: unknown[]) => {
        if (!allows(event)) return !!this.connection.stream.destroy(new Error(REFUSAL));
        const hadListeners = emit(event, ...details);
        // The driver ends its session once the server's signature has held.
        hasProof ||= event === "authenticationSASLFinal" && this.saslSession === null;
        return hadListeners;
      };
    }
  };
}
