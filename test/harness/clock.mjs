// Preloaded with `node --import`: `Date` starts at TEST_CLOCK_MS and runs on from there.
// Timers, and the validity checks inside a TLS handshake, keep to the real clock.
const realNow = Date.now;
const offset = Number(process.env.TEST_CLOCK_MS) - realNow();

Date.now = () => realNow() + offset;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [Date.now()], newTarget),
});
