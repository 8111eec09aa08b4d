import { type AcmeClient, PARALLEL_REQUESTS } from "../../acme/client.ts";
import { dryRunDirectory, knownTerms } from "../../acme/directories.ts";
import { problemType } from "../../acme/problems.ts";
import { fetchAdvice } from "../../acme/renewal-info.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Solver } from "../../api/solver.ts";
import { SharedHooks } from "../../challenges/hooks.ts";
import { openSolver } from "../../challenges/solvers/open.ts";
import { selectSolver } from "../../challenges/solvers/select.ts";
import { solverStep } from "../../challenges/solvers/solver-step.ts";
import type { Context } from "../../context.ts";
import { type Advice, orderedNames, type Version } from "../../model/certificate.ts";
import { lifetimeRule } from "../../model/policy.ts";
import type { Issuer, Obtained, Setup, Task } from "../../seams/issuer.ts";
import { limiter, takingTurns } from "../../system/concurrency.ts";
import { amend, errnoOf, throwIfAborted, toCertctlError } from "../../system/failure.ts";
import { HOUR, iso, MINUTE } from "../../system/time.ts";
import { doubtsAccount, ensureAccount, lastAccount, replaceAccount, termsNotAgreed } from "./account.ts";
import { authorize, fetchAuthorizations, type Session } from "./authorize.ts";
import { resume, sign } from "./collect.ts";
import { Connections, RENEWAL_INFO } from "./connections.ts";
import { fetchIssued } from "./download.ts";
import { chooseProfile, fetchOrder, type Placed, placeFreshOrder, placeOrder, predecessor } from "./order.ts";

/** How many orders are validated at once at one CA, and for how long one that hangs keeps its place. */
const ORDERS = { limit: 16, patience: MINUTE };
const inTurn = takingTurns();

export class AcmeIssuer implements Issuer {
  readonly #context: Context;
  readonly #directory: string;
  readonly #setup: Setup;
  readonly #connections: Connections;
  readonly #slots = limiter(ORDERS.limit, ORDERS.patience);
  readonly #adviceSlots = limiter(PARALLEL_REQUESTS);
  /** Kept for the run, so that a thousand certificates do not each wait for the same time-out. */
  #adviceOutage?: CertctlError;

  constructor(context: Context, directory: string, setup: Setup = {}, signal?: AbortSignal) {
    this.#context = context;
    this.#directory = directory;
    this.#setup = setup;
    this.#connections = new Connections(context, { signal, roots: setup.roots });
  }

  obtain(task: Task): Promise<Obtained> {
    const work = async (client: AcmeClient) =>
      (await resume(this.#context, task, () => this.#session(client, task, this.#setup))) ??
      this.#order(client, task);
    return this.#connections.use(this.#directory, orderedNames(task.request), work, task);
  }

  async register(task: Task): Promise<void> {
    const work = (client: AcmeClient) => this.#session(client, task, this.#setup);
    await this.#connections.use(this.#directory, orderedNames(task.request), work, task);
  }

  async #order(client: AcmeClient, task: Task): Promise<Obtained> {
    const [[session, placed], lateFailure] = await this.#validate(client, task, this.#setup, proveOrder);
    const obtained = await sign(session, placed, await task.key())
      .catch(async (error) => {
        // A CA forbids a key that it knows to have leaked, and --reuse-key must not make that the end.
        if (!task.keepsKey || !["badCSR", "badPublicKey"].includes(problemType(error) ?? "")) throw error;
        const message = `${client.name} refuses the key that was being kept, so it is replaced\n${error.problem.detail}`;
        this.#context.emit({ type: "warning", name: task.name, message });
        const again = await fetchOrder(session, placed.url);
        if (again.status === "ready") return sign(session, again, await task.key(true));
        // The CA has closed the order, so the names may need proving again, and the shared hooks are over.
        const hooks = new SharedHooks(this.#context, [task.name], task.signal);
        return this.#order(client, { ...task, hooks, keepsKey: false, key: () => task.key(true) });
      })
      .catch((error) => {
        throw lateFailure ? amend(toCertctlError(error), [lateFailure.message]) : error;
      });
    return { ...obtained, lateFailure };
  }

  /**
   * A dry run or rehearsal. It uses the CA's staging if one is known, or else the CA itself, stopping
   * before it issues.
   */
  async rehearse(task: Task): Promise<void> {
    const staging = dryRunDirectory(this.#directory);
    const real = await lastAccount(this.#context, this.#directory);
    const registration = { ...this.#setup, agreeTos: real ? true : this.#setup.agreeTos };
    const work = async (client: AcmeClient) => {
      const [[session, placed], lateFailure] = await this.#validate(client, task, registration, proveAfresh);
      if (lateFailure) throw lateFailure;
      if (!staging) return;
      const issued = await fetchIssued(session, placed, await task.key());
      if (issued instanceof CertctlError) throw issued;
    };
    await this.#connections.use(staging ?? this.#directory, orderedNames(task.request), work, task);
  }

  /** Queued here, not at the connections, so that those behind a request that times out are never sent. */
  advise(version: Version, signal?: AbortSignal): Promise<Advice> {
    return this.#adviceSlots(() => this.#advise(version, signal));
  }

  async #advise(version: Version, signal?: AbortSignal): Promise<Advice> {
    try {
      if (this.#adviceOutage) throw this.#adviceOutage;
      return await this.#connections.use(this.#directory, RENEWAL_INFO, (client) =>
        fetchAdvice(client, version, this.#context.emit),
      );
    } catch (cause) {
      throwIfAborted(signal);
      const error = toCertctlError(cause);
      if (errnoOf(error.cause) === "ETIMEDOUT") this.#adviceOutage = error;
      this.#context.emit({ type: "debug", message: `No renewal information: ${error.message}` });
      // The CA gave no advice this time. Its earlier window is kept only if that errs towards renewing early.
      const { window } = version.advice ?? {};
      return {
        askAgainAt: error.retryAt ?? iso(Date.now() + HOUR),
        window: window && Date.parse(window.renewAt) < lifetimeRule(version) ? window : undefined,
      };
    }
  }

  close(): void {
    this.#connections.close();
  }

  /** Runs `prove` with an account and an open solver, between the hooks. */
  async #validate(
    client: AcmeClient,
    task: Task,
    registration: Setup,
    prove: (session: Session, solver: Solver) => Promise<Placed>,
  ): Promise<[[Session, Placed], CertctlError?]> {
    const context = this.#context;
    const { validation: stored } = task;
    if (!stored) throw new Error("An ACME order needs a way to validate");
    if (!registration.agreeTos && !(await lastAccount(context, client.url))) {
      const terms = knownTerms(client.url) ?? (await client.directory()).meta?.termsOfService;
      throw termsNotAgreed(client.url, terms);
    }
    // Fail on an unavailable solver now, before the pre-hook stops a server.
    await selectSolver(context, stored);
    // A pre-hook may stop a server, so check first that the CA is reachable. Without one, the solver is
    // opened first, so that a local fault shows before the CA is contacted.
    const early = stored.preHook ? await this.#session(client, task, registration) : undefined;
    const validate = async (): Promise<[Session, Placed]> => {
      const { solver, validation, doubts } = await openSolver(context, task, stored);
      try {
        const opened = early ?? (await this.#session(client, task, registration));
        const session = { ...opened, task: { ...task, validation } };
        try {
          return [session, await prove(session, solver)];
        } catch (error) {
          if (!(error instanceof CertctlError)) throw error;
          const seen = doubts.map((doubt) => `Seen beforehand: ${doubt}`);
          if (error.code === "ACME_VALIDATION") throw amend(error, seen);
          if (error.code !== "ACME_REFUSED" || !doubtsAccount(error)) throw error;
          const setup = this.#withAccount(client, task, registration);
          const account = await replaceAccount(context, client, session.account, setup);
          if (!account) throw error;
          return [{ ...session, account }, await prove({ ...session, account }, solver)];
        }
      } finally {
        await solverStep(solver, async () => solver.close?.());
      }
    };
    // A program's own solver is opened and closed for each order, so it has one at a time.
    const own = stored.solver.type === "library" && context.solvers.get(stored.solver.name);
    const bounded = () => this.#slots(validate);
    return task.hooks.around(task, own ? () => inTurn(own, bounded) : bounded);
  }

  /** A staging directory has one account, whichever the certificate has at the real one. */
  #withAccount(client: AcmeClient, { account }: Task, registration: Setup): Setup {
    return client.url === this.#directory ? { ...registration, account } : registration;
  }

  async #session(client: AcmeClient, task: Task, registration: Setup): Promise<Session> {
    await this.#connections.reach(client);
    chooseProfile(task.request, await client.directory(), client.name);
    return {
      context: this.#context,
      client,
      task,
      account: await ensureAccount(this.#context, client, this.#withAccount(client, task, registration)),
    };
  }
}

async function proveOrder(session: Session, solver: Solver): Promise<Placed> {
  const placed = await placeOrder(session, await predecessor(session));
  await authorize(session, solver, await fetchAuthorizations(session, placed.authorizations));
  return placed;
}

async function proveAfresh(session: Session, solver: Solver): Promise<Placed> {
  const [placed, authorizations] = await placeFreshOrder(session);
  if (authorizations.every(({ status }) => status === "valid")) {
    const message = `${session.client.name} has validated its names beforehand, so nothing needed proving`;
    session.context.emit({ type: "notice", name: session.task.name, message });
  }
  await authorize(session, solver, authorizations);
  return placed;
}
