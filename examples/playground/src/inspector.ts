// Shows what a pasted token says. The page has none of its keys, so nothing is verified.
import { decode, MacaroonError, type UnverifiedToken } from "uma-macaroons";
import { bareToken } from "../../../ts/protocol/pasted-text.ts";
import { byId, visible } from "./dom.ts";
import { drawChain, drawRefusal, showVerdict } from "./draw.ts";

function describe({ kind, asked = "" }: UnverifiedToken): string {
  if (kind === "request") return `A request, which waits for an answer from ${visible(asked)}.`;
  return kind === "reply" ? "A third party's reply, which its asker has yet to continue." : "A complete token.";
}

export function startInspector(): void {
  const field = byId("pasted", HTMLTextAreaElement);
  const verdict = byId("inspection", HTMLElement);
  const chain = byId("inspected", HTMLElement);
  field.addEventListener("input", () => {
    verdict.replaceChildren();
    chain.replaceChildren();
    if (field.value.trim() === "") return;
    try {
      const token = decode(bareToken(field.value));
      showVerdict(
        verdict,
        "unverified",
        describe(token),
        "Anybody could have written it: only its authorization server can tell.",
      );
      chain.append(
        ...drawChain(
          token.blocks.map((block) => ({ block })),
          { title: (uri) => uri },
        ),
      );
    } catch (error) {
      if (!(error instanceof MacaroonError)) throw error;
      showVerdict(verdict, "refused", "This cannot be read as a token.", drawRefusal(error));
    }
  });
}
