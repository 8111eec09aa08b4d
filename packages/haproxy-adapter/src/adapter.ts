import type { Adapter } from "@certctl/core/deploy/adapter";
import { findChallengeRoute } from "./challenge-route.ts";
import { locate } from "./locate.ts";
import { renderConfig } from "./render.ts";
import { openServer } from "./server.ts";

export const haproxyAdapter: Adapter = { locate, open: openServer, findChallengeRoute, renderConfig };
