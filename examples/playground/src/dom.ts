// The only way that anything enters the document. Strings become text nodes, so no claim can become markup.

type Child = Node | string | false | undefined;

export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child !== false && child !== undefined));
  return made;
}

export function byId<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page has no ${kind.name} #${id}`);
  return found;
}

/** The id lets the focus find the button again after the page is redrawn. */
export function button(id: string, label: string, onClick: () => void): HTMLButtonElement {
  const made = Object.assign(element("button", "", label), { id, type: "button" });
  made.addEventListener("click", onClick);
  return made;
}

type ChoiceProperties = Partial<Pick<HTMLInputElement, "id" | "type" | "name" | "value" | "checked" | "onchange">>;

export function choice(label: string, properties: ChoiceProperties): HTMLLabelElement {
  return element("label", "choice", Object.assign(element("input", ""), properties), label);
}

/** Spells out control and invisible characters, with which a claim could hide or reorder what stands beside it. */
export const visible = (text: string): string =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (hidden) => `\\u{${hidden.codePointAt(0)?.toString(16)}}`);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
