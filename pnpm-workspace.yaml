packages:
  - packages/*

# No dependency runs code at install time.
ignoredBuiltDependencies:
  - esbuild
  - protobufjs
