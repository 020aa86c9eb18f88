/**
 * The token that the client sends. One that comes from a function is kept until a node refuses it, and the function is then
 * asked again. If the new token is refused as well before any node has taken it, that refusal is final, so that a
 * function which can only give bad tokens does not keep a watch trying for ever.
 */
import { errorOf, invalid, messageOf } from "./errors.ts";
import { Lifetime } from "./timing.ts";

export type TokenSource = string | (() => string | Promise<string>);

export interface Credential {
  readonly token: string;
  /** A refusal of it is final. */
  isLastChance: boolean;
}

export class Credentials {
  readonly #source: TokenSource;
  readonly #patienceMs: number;
  #current: Credential | undefined;
  #asking: Promise<Credential> | undefined;
  #nextIsLastChance = false;

  /** `patienceMs` is how long the function may take before it is asked again. */
  constructor(source: TokenSource, patienceMs: number) {
    this.#source = source;
    this.#patienceMs = patienceMs;
    if (typeof source !== "function") this.#current = { token: checked(source, "token must be"), isLastChance: true };
  }

  /** Rejects with `unavailable` if the function fails or `signal` fires, since a later try may fare better. */
  get(signal: AbortSignal): Credential | Promise<Credential> {
    if (this.#current) return this.#current;
    this.#asking ??= this.#ask().finally(() => {
      this.#asking = undefined;
    });
    return within(new Lifetime(signal), this.#asking);
  }

  accepted(credential: Credential): void {
    if (typeof this.#source === "function") credential.isLastChance = false;
  }

  /** Returns whether another token is worth a try. */
  refused(credential: Credential): boolean {
    if (typeof this.#source === "function" && credential === this.#current) {
      this.#current = undefined;
      this.#nextIsLastChance = !credential.isLastChance;
    }
    return !credential.isLastChance;
  }

  async #ask(): Promise<Credential> {
    const asked = Promise.resolve()
      .then(this.#source as () => string)
      .catch((error) => Promise.reject(errorOf("unavailable", `The token function failed: ${messageOf(error)}`)));
    const token = await within(new Lifetime().endAfter(this.#patienceMs), asked);
    this.#current = { token: checked(token, "The token function must give"), isLastChance: this.#nextIsLastChance };
    return this.#current;
  }
}

function within<T>(limit: Lifetime, work: Promise<T>): Promise<T> {
  const late = limit
    .ended()
    .then(() => Promise.reject(errorOf("unavailable", "The token function did not answer in time.")));
  return Promise.race([work, late]).finally(() => limit.detach());
}

function checked(token: unknown, subject: string): string {
  if (typeof token === "string" && /^[!-~]([ -~]*[!-~])?$/.test(token)) return token;
  throw invalid(`${subject} an API key or a token: printable ASCII, with no space or line break around it.`);
}
