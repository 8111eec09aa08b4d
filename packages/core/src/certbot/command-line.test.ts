import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratch, writeFile } from "../../../../test/harness/index.ts";
import { liveHost } from "../host/live.ts";
import { onlyRenews, runsRenew, worksOn } from "./command-line.ts";

test.for([
  "test -x /usr/bin/certbot -a \\! -d /run/systemd/system && perl -e 'sleep int(rand(43200))' && certbot -q renew",
  "/opt/certbot/bin/python -c 'import time; time.sleep(9)' && sudo certbot renew -q",
  '/snap/bin/certbot renew --post-hook "a; b" >> /var/log/renew.log 2>&1 # nightly; quiet',
])("only renews: %s", (command) => {
  expect([runsRenew(command), onlyRenews(command)]).toEqual([true, true]);
});

test.for(["backup; certbot renew", "certbot renew && postfix reload", "docker compose run certbot renew"])(
  "does more: %s",
  (command) => expect([runsRenew(command), onlyRenews(command)]).toEqual([true, false]),
);

test.for(["certbot certificates", "/root/certbot-report renew", "certctl --home /srv/certbot renew --quiet"])(
  "is no renewal by certbot: %s",
  (command) => expect(runsRenew(command)).toBe(false),
);

test("the folder is the one given, directly, through a link or in a settings file", () => {
  const [root, other] = [scratch(), scratch()];
  symlinkSync(root, join(other, "link"));
  const ini = writeFile(join(other, "cli.ini"), `config-dir = ${root}\r\n`);
  const verdicts = [
    `--config-dir=${root}/`,
    `--config-dir "${other}/link"`,
    `-c ${ini}`,
    `--config-dir ${other}`,
    "",
  ].map((options) => worksOn(liveHost, `certbot renew ${options}`, root));
  expect(verdicts).toEqual([true, true, true, false, false]);
});
