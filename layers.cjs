// The layers of packages/core/src, top first. A folder may import only from the lines below its own.
const LAYERS = [
  ["entries"],
  ["daemon"],
  ["apply", "certbot", "inspect", "scan"],
  ["operations"],
  ["planner"],
  ["health"],
  ["schedule", "inventory"],
  ["reconcile"],
  ["issuers", "deploy"],
  ["ca", "challenges", "fleet", "renewers"],
  ["acme", "dns"],
  ["(context.ts|seams|containers)"],
  ["model"],
  ["x509", "store"],
  ["host"],
  ["system"],
  ["api"],
];

const CORE = "^packages/core/src/";
const anyOf = (names) => `${CORE}(${names.join("|")})(/|$)`;
const rule = (name, from, to) => ({ name, severity: "error", from, to });

module.exports = {
  forbidden: [
    ...LAYERS.flatMap((line, index) =>
      line.map((folder) =>
        rule(
          `${folder} imports only downwards`,
          { path: anyOf([folder]) },
          { path: CORE, pathNot: anyOf([folder, ...LAYERS.slice(index + 1).flat()]) },
        ),
      ),
    ),
    rule("every folder has a layer", { path: CORE, pathNot: anyOf(LAYERS.flat()) }, {}),
    rule(
      "protocols know no store",
      { path: anyOf(["acme", "dns"]) },
      { path: anyOf(["context.ts", "store"]) },
    ),
    rule(
      "core is reached through its entries",
      { pathNot: CORE },
      { path: CORE, pathNot: anyOf(["entries"]) },
    ),
    rule(
      "only the command joins packages",
      { path: "^packages/(?!cli/)([^/]+)/" },
      { path: "^packages/", pathNot: "^packages/(core|$1)/" },
    ),
    rule(
      "the machine is reached through a Host",
      {
        path: [
          "^packages/[^/]+-adapter/",
          anyOf(["planner", "inventory", "renewers", "deploy/handshake"]),
          `${CORE}(deploy|certbot)/(?!tree)[^/]+$`,
        ],
      },
      { path: ["^(fs|fs/promises|child_process)$", anyOf(["system/process-table.ts", "host/live.ts"])] },
    ),
    rule("every import resolves", {}, { couldNotResolve: true }),
  ],
  options: {
    tsPreCompilationDeps: true,
    exclude: "\\.test\\.ts$",
    doNotFollow: "node_modules",
    enhancedResolveOptions: {
      exportsFields: ["exports"],
      conditionNames: ["import", "require", "node", "default"],
    },
  },
};
