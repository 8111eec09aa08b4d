// Preloaded with `node --import`: the date and setTimeout run 20 times as fast.
const SPEED = 20;
const [realNow, realTimeout] = [Date.now, setTimeout];
const start = realNow();

Date.now = () => start + (realNow() - start) * SPEED;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) =>
    Reflect.construct(target, args.length > 0 ? args : [Date.now()], newTarget),
});
globalThis.setTimeout = (callback, delay, ...args) => realTimeout(callback, delay / SPEED, ...args);
