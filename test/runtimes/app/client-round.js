// What every runtime does with the client. support/photos.js serves it and judges the report.

export async function clientRound({ Client, register }, { issuer, service }) {
  const summary = async (response) => ({
    status: response.status,
    challenge: response.headers.get("www-authenticate"),
    body: await response.json(),
  });
  try {
    const credentials = await register(issuer);
    const client = new Client({ credentials });
    const form = new FormData();
    form.set("city", "Zürich");
    const bound = (...call) =>
      new Client({ credentials, bindBodies: true }).fetch(...call).then(({ status }) => status);
    const url = `${service}/bound`;
    return {
      bound: [
        ...(await Promise.all(
          ["Zürich", form, new Blob(["a".repeat(200_000)])].map((body) => bound(url, { method: "POST", body })),
        )),
        await bound(new Request(url, { method: "POST", body: "Bern" })),
        await bound(url, { method: "POST", body: "Bern", bindBodies: false }),
      ],
      uri: credentials.possessor_uri,
      got: await summary(await client.fetch(`${service}/albums?page=2`)),
      posted: await summary(await client.fetch(new Request(`${service}/albums`, { method: "POST", body: "Zürich" }))),
      spelt: await summary(await client.fetch(`${service}/quotes/^DAX|%7e[1]?`)),
      large: await summary(await client.fetch(`${service}/albums`, { method: "PUT", body: "a".repeat(200_000) })),
      // Browsers stream an upload only over HTTP/2.
      streamed:
        "document" in globalThis
          ? "not tried"
          : await summary(
              await client.fetch(`${service}/albums`, {
                method: "PUT",
                body: new Blob(["Bern"]).stream(),
                duplex: "half",
              }),
            ),
      renamed: await client
        .fetch(`${service}/renamed`)
        .then(({ status, url, redirected }) => ({ status, url, redirected })),
      forbidden: await summary(await client.fetch(`${service}/admin`)),
      moved: await summary(await client.fetch(`${service}/moved`)),
      left: await summary(await client.fetch(`${service}/elsewhere`)),
      handled: await summary(await client.fetch(`${service}/handled`)),
    };
  } catch (error) {
    return { failure: `${error.code ?? error.name}: ${error.message}` };
  }
}
