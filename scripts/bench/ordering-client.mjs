// The least that an ACME client can be, so that the benchmark's processor time goes to the server.
import { generateKeyPair, hash, sign } from "node:crypto";
import { Agent, request } from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

/** Makes an account on one connection. Resolves to a function that takes one order through to its certificate. */
export async function orderingClient({ directory, ca, address, csr, answers }) {
  const agent = new Agent({ keepAlive: true, ca });
  const { privateKey, publicKey } = await promisify(generateKeyPair)("ec", { namedCurve: "P-256" });
  const { crv, kty, x, y } = publicKey.export({ format: "jwk" });
  const jwk = { crv, kty, x, y };
  const thumbprint = hash("sha256", JSON.stringify(jwk), "base64url");
  let nonce;
  let kid;

  async function send(url, method, content) {
    const headers = { "content-type": "application/jose+json" };
    const response = await new Promise((resolve, reject) =>
      request(url, { agent, method, headers }, resolve).on("error", reject).end(content),
    );
    const body = await text(response);
    if (response.statusCode >= 400) throw new Error(`${url} answered ${response.statusCode}: ${body}`);
    nonce = response.headers["replay-nonce"];
    return { ...(body.startsWith("{") ? JSON.parse(body) : { body }), location: response.headers.location };
  }

  function post(url, value) {
    const header = encode({ alg: "ES256", url, nonce, ...(kid ? { kid } : { jwk }) });
    const payload = value ? encode(value) : "";
    const signature = sign("sha256", `${header}.${payload}`, { key: privateKey, dsaEncoding: "ieee-p1363" });
    return send(
      url,
      "POST",
      JSON.stringify({ protected: header, payload, signature: signature.toString("base64url") }),
    );
  }

  async function untilValid(url, first) {
    for (let state = first, polls = 0; ; state = await post(url)) {
      if (state.status === "valid") return state;
      if (state.status === "invalid" || ++polls > 1000) throw new Error(JSON.stringify(state));
      await sleep(5);
    }
  }

  const urls = await send(directory, "GET");
  await send(urls.newNonce, "HEAD");
  kid = (await post(urls.newAccount, { termsOfServiceAgreed: true })).location;

  return async () => {
    const order = await post(urls.newOrder, { identifiers: [{ type: "ip", value: address }] });
    const { challenges } = await post(order.authorizations[0]);
    const { url, token } = challenges.find(({ type }) => type === "http-01");
    answers.set(token, `${token}.${thumbprint}`);
    await untilValid(url, await post(url, {}));
    if (answers.has(token)) throw new Error("The server did not fetch the answer");
    const { certificate } = await untilValid(order.location, await post(order.finalize, { csr }));
    if (!(await post(certificate)).body.includes("BEGIN CERTIFICATE")) throw new Error("No certificate came");
  };
}
