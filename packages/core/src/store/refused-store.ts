import type { Store } from "./store.ts";

/** Stands in for a store whose settings or format were refused. Every use fails with that refusal. */
export class RefusedStore implements Store {
  readonly location = "CERTCTL_STORE";
  readonly reason: unknown;

  constructor(reason: unknown) {
    this.reason = reason;
  }

  #refuse = (): Promise<never> => Promise.reject(this.reason);
  get = this.#refuse;
  list = this.#refuse;
  put = this.#refuse;
  delete = this.#refuse;
  format = this.#refuse;
  raiseFormat = this.#refuse;
  withLock = this.#refuse;
  checkWritable = this.#refuse;
  watch = () => async () => {};
  describe = (collection: string, id: string) => `${collection}/${id}`;
  close = async () => {};
}
