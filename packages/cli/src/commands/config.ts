import type { ServerConfigOptions } from "@certctl/core/api";
import { Argument, type Command } from "commander";
import { collect, command, wholeNumber } from "../define.ts";
import { SERVERS } from "../target-flags.ts";

type Flags = Omit<ServerConfigOptions, "upstreams" | "names"> & {
  upstream?: string[];
  serverName?: string[];
};

export function config(program: Command): void {
  command(
    program,
    "config",
    "print a server configuration for a certificate, which need not exist yet",
    "certctl config nginx example.com --upstream 10.0.0.1:8080 --upstream 10.0.0.2:8080 > /etc/nginx/conf.d/example.conf",
    "certctl config haproxy api.internal --client-ca /etc/haproxy/clients.pem --client-crl /etc/haproxy/clients.crl",
  )
    .addArgument(new Argument("<type>").choices(SERVERS.map(({ type }) => type)))
    .argument("<name>")
    .option("--server-name <name>", "a name to serve (default: the certificate's); repeatable", collect)
    .option(
      "--dir <dir>",
      "nginx: the certificate's folder (default: where it is installed, else in the home)",
    )
    .option("--pem <file>", "HAProxy: the certificate's file (default: likewise)")
    .option("--run-dir <dir>", "print a whole configuration, with its pid file, logs and socket there")
    .option("--listen <ip>", "the address to listen on (default: all)")
    .option("--http-port <port>", "default: 80", wholeNumber)
    .option("--https-port <port>", "default: 443", wholeNumber)
    .option("--webroot <dir>", "nginx: answer ACME challenges from this folder")
    .option("--challenge-port <port>", "pass ACME challenges to this loopback port", wholeNumber)
    .option("--client-ca <file>", "demand a client certificate from these CAs")
    .option("--client-crl <file>", "and refuse the clients listed here")
    .optionsGroup("Backends:")
    .option("--upstream <host:port>", "a backend; repeatable", collect)
    .option("--sticky", "keep each client on one backend (default: round robin)")
    .option("--health-path <path>", "HAProxy: check backends by requesting this")
    .option("--upstream-ca <file>", "speak TLS to them, and verify them against these CAs")
    .option("--upstream-name <name>", "the name in their certificates (default: the first one's host)")
    .option("--upstream-cert <name>", "present this managed certificate to them")
    .option("--grpc", "they speak gRPC")
    .perform(async ({ certctl, output }, type: "nginx" | "haproxy", name: string, flags: Flags) => {
      const text = await certctl.config(type, name, {
        ...flags,
        upstreams: flags.upstream,
        names: flags.serverName,
      });
      output.result({ config: text }, () => output.write(text));
    });
}
