// What an owner is told when a request fails, and what to do next.
import { homeLink, messageDocument } from "./layout.ts";
import { asSentence } from "./markup.ts";

interface Failure {
  status: number;
  /** The API's description of the error. */
  cause: string | undefined;
  wasForm: boolean;
}

export function errorDocument(
  { status, cause = "the server has met a fault", wasForm }: Failure,
  home: string,
): string {
  const onward = homeLink(home);
  // A second click on a button leads here too, after the first has worked.
  if (status === 404 && wasForm)
    return messageDocument("That is gone", "It has already been withdrawn, answered or deleted.", onward);
  if (status === 404) return messageDocument("That is not here", "It may have been deleted.", onward);
  if (status >= 500) {
    return messageDocument(
      "Please try again in a moment",
      asSentence(cause),
      wasForm && "Check whether your change took effect.",
      onward,
    );
  }
  const explanation = `${asSentence(cause)}${wasForm ? " Nothing was changed." : ""}`;
  return status === 403
    ? messageDocument(
        "Please open this page again",
        explanation,
        "Go back to the service that sent you here, and choose its sharing settings again.",
      )
    : messageDocument("That did not work", explanation, onward);
}
