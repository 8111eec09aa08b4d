import { request } from "node:http";
import { isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { formatAddress, VERSION } from "@certctl/core/system";
import { LIMITS } from "../limits.ts";
import { Problem } from "../problem.ts";
import type { Challenge, Reach } from "./reach.ts";

interface Answer {
  status: number;
  location: string;
  /** Cut off just past the limit. */
  body: string;
}

const CHALLENGE_PATH = "/.well-known/acme-challenge/";
const REDIRECTS = [301, 302, 303, 307, 308];

/** RFC 8555 §8.3. */
export async function validateHttp(
  { name, token, keyAuthorization }: Challenge,
  reach: Reach,
): Promise<void> {
  const { httpPort, tlsPort } = reach.settings;
  const first = new URL(`http://${formatAddress({ host: name, port: httpPort })}${CHALLENGE_PATH}${token}`);
  let url = first;
  for (let hops = 0; hops <= LIMITS.redirects; hops++) {
    const label = hops === 0 ? name : `the target of a redirect from ${name}`;
    const host = url.hostname.replace(/^\[|\]$/g, "");
    const isTls = url.protocol === "https:";
    const port = Number(url.port || (isTls ? 443 : 80));
    // Any other port could be a service that does something on being sent a request.
    if (![80, 443, httpPort, tlsPort].includes(port))
      throw new Problem("connection", `${first} redirects to a port that the CA does not visit`);
    const plain = await reach.connect(host, port, label);
    // The answer is the proof. The certificate may be the very one that has expired.
    const socket = isTls
      ? connectTls({ socket: plain, servername: isIP(host) ? undefined : host, rejectUnauthorized: false })
      : plain;
    const { status, location, body } = await get(socket, url).catch(() => {
      throw new Problem("connection", `The CA got no ${isTls ? "HTTPS" : "HTTP"} answer from ${label}`);
    });
    if (!REDIRECTS.includes(status)) {
      if (status !== 200) throw new Problem("unauthorized", `${first} does not answer with 200 OK`);
      if (body.length <= LIMITS.answerBytes && body.trimEnd() === keyAuthorization) return;
      throw new Problem(
        "incorrectResponse",
        `${first} answers with something other than the key authorization`,
      );
    }
    const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
    if (!next || !/^https?:$/.test(next.protocol))
      throw new Problem("connection", `${first} redirects to something that is not an HTTP or HTTPS URL`);
    url = next;
  }
  throw new Problem("connection", `${first} redirects more than ${LIMITS.redirects} times`);
}

function get(socket: Socket, url: URL): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const headers = { host: url.host, "user-agent": `certctl/${VERSION}`, accept: "*/*" };
    request({ createConnection: () => socket, path: url.pathname + url.search, headers }, (response) => {
      const answer = {
        status: response.statusCode ?? 0,
        location: response.headers.location ?? "",
        body: "",
      };
      response.on("error", reject).on("end", () => resolve(answer));
      response.setEncoding("latin1").on("data", (text: string) => {
        answer.body += text;
        if (answer.body.length <= LIMITS.answerBytes) return;
        resolve(answer);
        socket.destroy();
      });
    })
      .on("error", reject)
      .end();
  });
}
