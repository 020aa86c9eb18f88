/**
 * Reads commands from a connection's bytes, however they are cut. A command is a list of strings, so nothing nests, and
 * each length is checked as it is announced. One that is too large is refused at once and then passed over unstored, so
 * that it has one reply and the connection stays in step.
 */
import { ApiError, tooLarge } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import type { Bytes } from "./bytes.ts";
import { splitInline } from "./inline.ts";
import { RedisError } from "./replies.ts";

const [CR, LF, STAR, DOLLAR, MINUS, ZERO] = [0x0d, 0x0a, 0x2a, 0x24, 0x2d, 0x30];
/** Redis takes a larger count or length for a broken stream. */
const [MAX_COUNT, MAX_LENGTH] = [2 ** 31 - 1, 512 * 1024 * 1024];
const MAX_DIGITS = 20;
const NAME_BYTES = 16;
/** About what an argument takes in memory besides its bytes. */
const ARGUMENT_BYTES = 16;
const EMPTY: Buffer = Buffer.alloc(0);

/** Nothing after this can be understood, so the connection must close. */
export class BrokenStream extends RedisError {
  constructor(cause: Bytes) {
    super(`ERR Protocol error: ${cause}`);
  }
}

export interface Allowance {
  readonly isAuthenticated: boolean;
  /** Whether the node has memory for a command of this size. */
  mayHold(bytes: number): boolean;
}

export class CommandParser {
  /** The size of the command that is being read, or that was last given. */
  commandBytes = 0;
  readonly #allowance: Allowance;
  #buffer = EMPTY;
  #at = 0;
  /** Undefined while a refused command is passed over. */
  #argv: Bytes[] | undefined;
  #missing = 0;
  #lastName: Bytes = "";
  /** What has yet to come of the present argument, or -1 before its length. */
  #left = -1;
  /** For an argument that comes in several pieces. */
  #pieces: Buffer | undefined;

  constructor(allowance: Allowance) {
    this.#allowance = allowance;
  }

  /** Of those that have come, and have not been looked at or are not yet a whole line. */
  get unreadBytes(): number {
    return this.#buffer.length - this.#at;
  }

  /** Of a command that is not yet complete. */
  get heldBytes(): number {
    return this.#argv ? this.commandBytes : 0;
  }

  get isInCommand(): boolean {
    return this.#missing > 0 || this.unreadBytes > 0;
  }

  push(chunk: Buffer): void {
    this.#buffer = this.unreadBytes === 0 ? chunk : Buffer.concat([this.#buffer.subarray(this.#at), chunk]);
    this.#at = 0;
  }

  /** The next command, or the error that is its reply. Undefined until more has come. Throws a BrokenStream. */
  next(): Bytes[] | ApiError | undefined {
    while (this.#at < this.#buffer.length) {
      const from = this.#at;
      let found: Bytes[] | ApiError | undefined;
      if (this.#missing > 0) found = this.#left < 0 ? this.#readLength() : this.#readArgument();
      else found = this.#buffer[from] === STAR ? this.#readCount() : this.#readInline();
      if (found || this.#at === from) return found;
    }
    [this.#buffer, this.#at] = [EMPTY, 0];
    return undefined;
  }

  #readInline(): Bytes[] | ApiError | undefined {
    const end = this.#buffer.indexOf(LF, this.#at);
    const limit = this.#allowance.isAuthenticated ? LIMITS.respInlineBytes : LIMITS.respAnonymousBytes;
    if ((end < 0 ? this.#buffer.length : end) - this.#at > limit) throw new BrokenStream("too big inline request");
    if (end < 0) return undefined;
    const line = this.#buffer.toString("latin1", this.#at, end);
    this.#at = end + 1;
    const argv = line.length === 0 || line === "\r" ? [] : splitInline(line);
    if (!argv) throw new BrokenStream("unbalanced quotes in request");
    this.commandBytes = line.length + ARGUMENT_BYTES * argv.length;
    if (argv.length === 0) return undefined;
    return this.#allowance.mayHold(this.commandBytes) ? argv : noMemory();
  }

  #readCount(): ApiError | undefined {
    const count = this.#readNumber();
    if (count === undefined || count <= 0) return undefined;
    if (!(count <= MAX_COUNT)) throw new BrokenStream("invalid multibulk length");
    if (count > LIMITS.respAnonymousArguments && !this.#allowance.isAuthenticated)
      throw new BrokenStream("unauthenticated multibulk length");
    this.#missing = count;
    this.#argv = [];
    this.commandBytes = 0;
    if (count <= LIMITS.requestMembers) return undefined;
    return this.#refuse(tooLarge("This command", LIMITS.requestMembers, "arguments"));
  }

  #readLength(): ApiError | undefined {
    const first = this.#buffer[this.#at] as number;
    if (first !== DOLLAR) throw new BrokenStream(`expected '$', got '${String.fromCharCode(first)}'`);
    const length = this.#readNumber();
    if (length === undefined) return undefined;
    if (!(length >= 0 && length <= MAX_LENGTH)) throw new BrokenStream("invalid bulk length");
    if (length > LIMITS.respAnonymousBytes && !this.#allowance.isAuthenticated)
      throw new BrokenStream("unauthenticated bulk length");
    this.#left = length;
    if (!this.#argv) return undefined;
    this.commandBytes += length + ARGUMENT_BYTES;
    if (this.commandBytes > LIMITS.requestBytes) return this.#refuse(tooLarge("This command", LIMITS.requestBytes));
    return this.#allowance.mayHold(this.commandBytes) ? undefined : this.#refuse(noMemory());
  }

  #readArgument(): Bytes[] | undefined {
    const buffer = this.#buffer;
    const [start, argv] = [this.#at, this.#argv];
    const end = start + this.#left;
    if (end + 2 > buffer.length) {
      const taken = Math.min(this.#left, buffer.length - start);
      if (argv) this.#keep(start, start + taken);
      this.#at += taken;
      this.#left -= taken;
      return undefined;
    }
    if (buffer[end] !== CR || buffer[end + 1] !== LF) throw new BrokenStream("a string is not as long as announced");
    if (this.#pieces) argv?.push(this.#keep(start, end).toString("latin1"));
    else argv?.push(argv.length === 0 ? this.#nameAt(start, end) : buffer.toString("latin1", start, end));
    this.#pieces = undefined;
    this.#at = end + 2;
    this.#left = -1;
    if (--this.#missing > 0) return undefined;
    this.#argv = undefined;
    return argv;
  }

  /** Most commands have the name of the one before, and comparing is quicker than making the string anew. */
  #nameAt(start: number, end: number): Bytes {
    const name = this.#lastName;
    let isSame = name.length === end - start;
    for (let at = 0; isSame && at < name.length; at++) isSame = name.charCodeAt(at) === this.#buffer[start + at];
    if (isSame) return name;
    const next = this.#buffer.toString("latin1", start, end);
    if (next.length <= NAME_BYTES) this.#lastName = next;
    return next;
  }

  #keep(start: number, end: number): Buffer {
    this.#pieces ??= Buffer.allocUnsafe(this.#left);
    this.#buffer.copy(this.#pieces, this.#pieces.length - this.#left, start, end);
    return this.#pieces;
  }

  /** The number on the line that starts here, or NaN if it holds something else. Undefined if it is not all there. */
  #readNumber(): number | undefined {
    const buffer = this.#buffer;
    const isNegative = buffer[this.#at + 1] === MINUS;
    const start = this.#at + 1 + Number(isNegative);
    let value = 0;
    for (let at = start; at < buffer.length; at++) {
      const digit = (buffer[at] as number) - ZERO;
      if (digit >= 0 && digit <= 9 && at - start < MAX_DIGITS) {
        value = value * 10 + digit;
        continue;
      }
      const isSpelledWell = at > start && (buffer[start] !== ZERO || (at === start + 1 && !isNegative));
      if (buffer[at] !== CR || !isSpelledWell) return Number.NaN;
      if (at + 1 === buffer.length) break;
      if (buffer[at + 1] !== LF) return Number.NaN;
      this.#at = at + 2;
      return isNegative ? -value : value;
    }
    return undefined;
  }

  #refuse(error: ApiError): ApiError {
    this.#argv = undefined;
    return error;
  }
}

export function noMemory(): ApiError {
  return new ApiError(
    "overloaded",
    "This node holds too many large commands and transactions. This one was not applied; retry.",
  );
}
