import { Guard } from "uma-macaroons/resource";

export default {
  fetch: (request, { CREDENTIALS, UPSTREAM }) =>
    new Guard({ credentials: CREDENTIALS }).protect({}, (_, access) => access.fetch(`${UPSTREAM}/albums`))(request),
};
