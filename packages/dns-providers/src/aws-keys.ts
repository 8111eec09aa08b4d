// Where AWS's own tools look for keys: variables, a profile, a container's role, an instance's role.
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { Call } from "@certctl/core/dns";
import { SECOND, throwIfAborted } from "@certctl/core/system";
import * as v from "valibot";
import { type Credentials, parseVariables, readSmallFile } from "./base/credentials.ts";
import type { Link } from "./base/link.ts";

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

const METADATA_TIMEOUT = 2 * SECOND;
const roleSchema = v.object({ AccessKeyId: v.string(), SecretAccessKey: v.string(), Token: v.string() });

/** The credentials file comes before the environment. */
export const awsSetting = (credentials: Credentials, name: string) =>
  credentials.find(name) || process.env[name] || undefined;

export async function findAwsKeys(credentials: Credentials, link: Link): Promise<AwsKeys> {
  const keys =
    keysIn((name) => credentials.find(name, name.toLowerCase())) ??
    profileKeys(credentials, credentials.sections) ??
    // A file that names a profile means that one, whatever keys the caller's shell has.
    (credentials.find("AWS_PROFILE") ? undefined : keysIn((name) => process.env[name])) ??
    sharedKeys(credentials) ??
    (await roleKeys(credentials, link));
  if (!keys) {
    throw link.fault(
      "needs AWS keys, and found none in a variable, a profile or a role",
      "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in a file, and name it with --dns-credentials.",
    );
  }
  credentials.hide(keys.secretAccessKey);
  credentials.hide(keys.sessionToken ?? "");
  return keys;
}

function keysIn(get: (name: string) => string | undefined): AwsKeys | undefined {
  const [accessKeyId, secretAccessKey] = [get("AWS_ACCESS_KEY_ID"), get("AWS_SECRET_ACCESS_KEY")];
  return accessKeyId && secretAccessKey
    ? { accessKeyId, secretAccessKey, sessionToken: get("AWS_SESSION_TOKEN") }
    : undefined;
}

function profileKeys(credentials: Credentials, sections: Credentials["sections"]): AwsKeys | undefined {
  const name = awsSetting(credentials, "AWS_PROFILE") ?? "default";
  const profile = sections.get(name) ?? sections.get(`profile ${name}`);
  return keysIn((variable) => profile?.get(variable.toLowerCase()));
}

function sharedKeys(credentials: Credentials): AwsKeys | undefined {
  const paths = [
    awsSetting(credentials, "AWS_SHARED_CREDENTIALS_FILE") ?? join(homedir(), ".aws", "credentials"),
    awsSetting(credentials, "AWS_CONFIG_FILE") ?? join(homedir(), ".aws", "config"),
  ];
  for (const path of paths.filter(existsSync)) {
    const keys = profileKeys(credentials, parseVariables(readSmallFile(path)));
    if (keys) return keys;
  }
  // Going on to the instance's role would act as somebody whom the user did not name.
  const profile = awsSetting(credentials, "AWS_PROFILE");
  if (!profile) return undefined;
  throw credentials.fault(
    `leads to the AWS profile ${profile}, which has no keys`,
    "Use a profile with keys of its own: role_arn, SSO and credential_process are not followed.",
  );
}

async function roleKeys(credentials: Credentials, link: Link): Promise<AwsKeys | undefined> {
  const setting = (name: string) => awsSetting(credentials, name);
  async function ask(url: string, method: Call["method"], headers: Record<string, string>) {
    const reply = await link.http.send(new URL(url), {
      method,
      headers,
      timeout: METADATA_TIMEOUT,
      signal: link.signal,
    });
    if (reply.status !== 200) throw new Error(`HTTP ${reply.status}`);
    return reply;
  }
  async function ofContainer(url: string) {
    const authorization = setting("AWS_CONTAINER_AUTHORIZATION_TOKEN");
    return ask(url, "GET", authorization ? { authorization } : {});
  }
  /** IMDSv2: a session token, the role's name, and then its keys. */
  async function ofInstance() {
    const base = (setting("AWS_EC2_METADATA_SERVICE_ENDPOINT") ?? "http://169.254.169.254").replace(
      /\/$/,
      "",
    );
    const token = await ask(`${base}/latest/api/token`, "PUT", {
      "x-aws-ec2-metadata-token-ttl-seconds": "60",
    });
    const headers = { "x-aws-ec2-metadata-token": token.body };
    const roles = `${base}/latest/meta-data/iam/security-credentials/`;
    return ask(roles + encodeURIComponent((await ask(roles, "GET", headers)).body.trim()), "GET", headers);
  }

  const relative = setting("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
  const container = relative?.startsWith("/")
    ? `http://169.254.170.2${relative}`
    : setting("AWS_CONTAINER_CREDENTIALS_FULL_URI");
  if (!container && setting("AWS_EC2_METADATA_DISABLED")?.toLowerCase() === "true") return undefined;
  const reply = await (container ? ofContainer(container) : ofInstance()).catch(() =>
    throwIfAborted(link.signal),
  );
  if (!reply) return undefined;
  const role = link.parse(reply, roleSchema);
  return { accessKeyId: role.AccessKeyId, secretAccessKey: role.SecretAccessKey, sessionToken: role.Token };
}
