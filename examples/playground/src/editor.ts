// The dialog in which a visitor changes what one party says.
import type { Claims } from "uma-macaroons";
import type { Statement } from "./chain.ts";
import { byId, choice, messageOf } from "./dom.ts";
import { nameOf } from "./parties.ts";

const dialog = byId("editor", HTMLDialogElement);
const form = byId("editor-form", HTMLFormElement);
const plain = byId("editor-claims", HTMLTextAreaElement);
const sealed = byId("editor-sealed", HTMLTextAreaElement);
const readers = byId("editor-readers", HTMLElement);
const problem = byId("editor-problem", HTMLElement);

const textOf = (claims: Claims | undefined): string => (claims ? JSON.stringify(claims, null, 2) : "");

function claimsIn(field: HTMLTextAreaElement, name: string): Claims | undefined {
  if (field.value.trim() === "") return undefined;
  let value: unknown;
  try {
    value = JSON.parse(field.value);
  } catch (error) {
    throw new Error(`${name} are not JSON: ${messageOf(error)}`);
  }
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value as Claims;
  throw new Error(`${name} must be a JSON object, such as {"scope": "read"}`);
}

function readForm(): Statement {
  const claims = claimsIn(plain, "The claims");
  const secret = claimsIn(sealed, "The sealed claims");
  return { claims, sealed: secret && { claims: secret, readers: new FormData(form).getAll("reader").map(String) } };
}

/** What `save` throws is shown in the dialog, which then stays open. */
export function edit(
  author: string,
  statement: Statement,
  others: readonly string[],
  save: (changed: Statement) => void,
  closed: () => void,
): void {
  byId("editor-title", HTMLElement).textContent = `What ${nameOf(author)} says`;
  plain.value = textOf(statement.claims);
  sealed.value = textOf(statement.sealed?.claims);
  readers.replaceChildren(
    ...others.map((uri) =>
      choice(nameOf(uri), {
        type: "checkbox",
        name: "reader",
        value: uri,
        checked: statement.sealed?.readers.includes(uri) ?? false,
      }),
    ),
  );
  problem.textContent = "";
  form.onsubmit = (event) => {
    event.preventDefault();
    try {
      save(readForm());
      dialog.close();
    } catch (error) {
      problem.textContent = messageOf(error);
    }
  };
  byId("editor-cancel", HTMLButtonElement).onclick = () => dialog.close();
  dialog.onclose = closed;
  dialog.showModal();
}
