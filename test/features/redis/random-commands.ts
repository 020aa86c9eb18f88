/** Seeded commands of every kind that is offered, right and wrong, for two servers to be compared on. */
import type { Random } from "../../support/random.ts";

const utf8 = (text: string) => Buffer.from(text).toString("latin1");

/** GET gives a hash's JSON where Redis refuses, so it is kept to the keys that never hold one. */
const STRING_KEYS = ["s1", "s2", "n", utf8("é/ü.ß")];
const MIXED_KEYS = ["a", "b", "h1", "h2", "a[b]", "x*y", "with space"];
const FIELDS = ["f", "g", "10", "2", "", "$bytes", "__proto__", 'q"\\', "\0\r\n", utf8("日本")];
const INTEGERS = ["0", "1", "-1", "2", "3", "7", "-3", "-100", "100", "9007199254740993", "-9007199254740993"];
const EXTREMES = ["9223372036854775807", "-9223372036854775808", "9223372036854775806", "9223372036854775808"];
const NO_INTEGERS = ["", " 1", "1 ", "+1", "01", "-0", "1.0", "1e3", "0x10", "abc", "1\0", "99999999999999999999"];
const FLOATS = [
  ...[
    "0.1",
    "0.2",
    "-0.1",
    "10.5",
    "5.0e3",
    ".5",
    "5.",
    "1e-17",
    "5e-18",
    "-1e-30",
    "1e19",
    "1E+25",
    "3.0000000000000004",
  ],
  ...[
    "0x1p-2",
    "0X.8",
    "0x1.8p1",
    "inf",
    "-Infinity",
    "nan",
    "1e4932",
    "1.1e4932",
    "1e4933",
    "1e-4940",
    "1e-5000",
    "0e9999",
  ],
  ...[".", "e5", "1e", "0x", "1.5x", "-0.0", "18446744073709551617", "0.000000000000000015"],
];
const TEXTS = [
  "",
  "v",
  "hello world",
  "QUJD",
  '{"a":"b"}',
  '{"$bytes":"QQ=="}',
  '"quoted"',
  "null",
  "a\r\nb",
  "\\u0041",
];
const ODD_TEXTS = [utf8("grüße 😀"), utf8("\ufeffmarked"), "\xed\xa0\x80", "\xff\xfe", "\0", "\xc3"];
const GLOB_PIECES = [
  "*",
  "*",
  "?",
  "a",
  "b",
  "h",
  "s",
  "1",
  "2",
  "[",
  "]",
  "^",
  "-",
  "\\",
  "[a-h]",
  "[^s]",
  "\xc3",
  "f",
];
/** In the year 2100, and so far apart that the moment at which a server is asked decides nothing. */
const DATES = [4_102_444_800, 4_102_444_900, 4_102_448_400];

export class RandomCommands {
  readonly #random: Random;
  /** Each duration is longer than the last, since two equal ones would end a moment apart. */
  #seconds = 1000;

  constructor(random: Random) {
    this.#random = random;
  }

  /** One command, or a transaction with what comes before it. */
  next(): string[][] {
    const random = this.#random;
    if (!random.chance(0.06)) return [this.#single()];
    const some = (most: number) => Array.from({ length: random.int(0, most) }, () => this.#single());
    const watch = random.chance(0.5) ? [["WATCH", ...this.#many(() => [this.#key()])], ...some(3)] : [];
    const inside = [...some(5), ...(random.chance(0.1) ? [random.pick([["MULTI"], ["WATCH", "a"], ["UNWATCH"]])] : [])];
    const end = random.pick([["EXEC"], ["EXEC"], ["EXEC"], ["EXEC"], ["DISCARD"], ["EXEC", "now"]]);
    return [...watch, ["MULTI"], ...random.shuffle(inside), end];
  }

  #single(): string[] {
    const random = this.#random;
    const [name, make] = random.pick(Object.entries(this.#makers));
    const argv = [random.chance(0.1) ? name.toLowerCase() : name, ...make()];
    // A SCAN without its COUNT would give a page, and the two servers begin theirs with different keys.
    if (random.chance(0.04)) return argv.slice(0, name === "SCAN" ? random.pick([1, 3]) : random.int(1, argv.length));
    return random.chance(0.03) ? [...argv, "s2"] : argv;
  }

  readonly #makers: Record<string, () => string[]> = {
    GET: () => [this.#random.pick(STRING_KEYS)],
    SET: () => [this.#key(), this.#value(), ...this.#some(() => this.#setOption())],
    ...this.#each("SETNX GETSET APPEND", () => [this.#key(), this.#value()]),
    SETEX: () => [this.#key(), this.#time("EX"), this.#value()],
    PSETEX: () => [this.#key(), this.#time("PX"), this.#value()],
    GETEX: () => [this.#key(), ...this.#some(() => this.#setOption())],
    ...this.#each("GETDEL INCR DECR STRLEN TYPE PERSIST TTL PTTL EXPIRETIME PEXPIRETIME", () => [this.#key()]),
    ...this.#each("MGET DEL UNLINK EXISTS", () => this.#many(() => [this.#key()])),
    ...this.#each("MSET MSETNX", () => this.#many(() => [this.#key(), this.#value()])),
    ...this.#each("INCRBY DECRBY", () => [this.#key(), this.#integer()]),
    INCRBYFLOAT: () => [this.#key(), this.#float()],
    GETRANGE: () => [this.#key(), this.#integer(), this.#integer()],
    SETRANGE: () => [this.#key(), this.#integer(), this.#value()],
    DELEX: () => [this.#key(), ...(this.#random.chance(0.8) ? this.#comparison(true) : [])],
    ...this.#each("RENAME RENAMENX", () => {
      const keys = this.#random.pick([STRING_KEYS, MIXED_KEYS]);
      return [this.#random.pick(keys), this.#random.pick(keys)];
    }),
    EXPIRE: () => this.#expiry("EX"),
    PEXPIRE: () => this.#expiry("PX"),
    EXPIREAT: () => this.#expiry("EXAT"),
    PEXPIREAT: () => this.#expiry("PXAT"),
    SCAN: () => [this.#cursor(), "COUNT", "1000", ...this.#some(() => this.#scanOption())],
    KEYS: () => [this.#pattern()],
    DBSIZE: () => [],
    FLUSHDB: () => (this.#random.chance(0.15) ? [this.#random.pick(["ASYNC", "sync"])] : ["now"]),
    ...this.#each("HSET HMSET", () => [this.#hash(), ...this.#many(() => [this.#field(), this.#value()])]),
    HSETNX: () => [this.#hash(), this.#field(), this.#value()],
    ...this.#each("HGET HEXISTS HSTRLEN", () => [this.#hash(), this.#field()]),
    ...this.#each("HMGET HDEL", () => [this.#hash(), ...this.#many(() => [this.#field()])]),
    ...this.#each("HGETALL HLEN HKEYS HVALS", () => [this.#hash()]),
    HINCRBY: () => [this.#hash(), this.#field(), this.#integer()],
    HINCRBYFLOAT: () => [this.#hash(), this.#field(), this.#float()],
    HSCAN: () => [this.#hash(), this.#cursor(), ...this.#some(() => this.#scanOption())],
    PING: () => this.#some(() => [this.#value()]),
    ECHO: () => [this.#value()],
    SELECT: () => [this.#random.pick(["0", "0", "0", "0", "1", "15", "16", "-1", "x", "4294967296"])],
    CLIENT: () =>
      this.#random.pick([
        ["GETNAME"],
        ["SETNAME", this.#label()],
        ["SETINFO", "LIB-NAME", this.#label()],
        ["NO-EVICT", "on"],
      ]),
    UNWATCH: () => [],
  };

  #each(names: string, make: () => string[]) {
    return Object.fromEntries(names.split(" ").map((name) => [name, make]));
  }

  #many(make: () => string[]): string[] {
    return Array.from({ length: this.#random.int(1, 3) }, make).flat();
  }

  #some(make: () => string[]): string[] {
    return this.#random.chance(0.35) ? [] : Array.from({ length: this.#random.pick([1, 1, 2, 3]) }, make).flat();
  }

  #key(): string {
    return this.#random.pick([...STRING_KEYS, ...MIXED_KEYS]);
  }

  #hash(): string {
    return this.#random.pick([...MIXED_KEYS, "h1", "h2", "h1"]);
  }

  #field(): string {
    return this.#random.pick(FIELDS);
  }

  #integer(): string {
    return this.#random.pick(this.#random.pick([INTEGERS, INTEGERS, INTEGERS, EXTREMES, NO_INTEGERS]));
  }

  #float(): string {
    const random = this.#random;
    if (random.chance(0.4)) return `${(random.next() - 0.5) * 10 ** random.int(-20, 22)}`;
    return random.chance(0.7) ? random.pick(FLOATS) : this.#integer();
  }

  #value(): string {
    const random = this.#random;
    const binary = () => String.fromCharCode(...Array.from({ length: random.int(1, 20) }, () => random.int(0, 255)));
    const texts = () => random.pick(random.pick([TEXTS, TEXTS, ODD_TEXTS]));
    return random.pick([binary, texts, texts, () => this.#integer(), () => this.#integer(), () => this.#float()])();
  }

  /** Redis checks a name only up to its first zero byte. */
  #label(): string {
    return this.#value().replaceAll("\0", "");
  }

  #time(unit: string): string {
    const random = this.#random;
    if (random.chance(0.15)) return random.pick(["0", "-1", "-9223372036854775808", "9223372036854775808", "1.5", ""]);
    if (random.chance(0.05) && unit !== "PXAT") return "9223372036854775807";
    if (unit.endsWith("AT") && random.chance(0.15)) return "1000";
    this.#seconds += 100;
    const seconds = unit.endsWith("AT") ? random.pick(DATES) : this.#seconds;
    return unit.startsWith("P") ? `${seconds * 1000 + random.pick([0, 499, 500])}` : `${seconds}`;
  }

  #expiry(unit: string): string[] {
    return [
      this.#key(),
      this.#time(unit),
      ...this.#some(() => [this.#random.pick(["NX", "xx", "GT", "LT", "LT", "?"])]),
    ];
  }

  /** Redis replies twice to a SET with GET and a malformed digest, so only DELEX is given those. */
  #comparison(mayBeMalformed = false): string[] {
    const random = this.#random;
    const type = random.pick(["IFEQ", "IFEQ", "ifne", "IFDEQ", "IFDNE", "IFSO"]);
    const value = random.pick(["", "1", "v", this.#value()]);
    const digest = Bun.hash.xxHash3(Buffer.from(value, "latin1")).toString(16).padStart(16, "0");
    return [
      type,
      type.startsWith("IFD") ? random.pick([digest, digest.toUpperCase(), mayBeMalformed ? value : digest]) : value,
    ];
  }

  #setOption(): string[] {
    const option = this.#random.pick(["NX", "XX", "get", "KEEPTTL", "PERSIST", "IF", "IF", "EX", "PX", "EXAT", "PXAT"]);
    if (option === "IF") return this.#comparison();
    return /^[EP]X/.test(option) ? [option, this.#time(option)] : [option];
  }

  #cursor(): string {
    return this.#random.chance(0.9) ? "0" : this.#random.pick(["x", "", "-1", "1.5", "18446744073709551616", "+0"]);
  }

  #pattern(): string {
    return Array.from({ length: this.#random.int(0, 4) }, () => this.#random.pick(GLOB_PIECES)).join("");
  }

  #scanOption(): string[] {
    const match = ["MATCH", this.#pattern()];
    const type = ["TYPE", this.#random.pick(["string", "HASH", "list", "none"])];
    return this.#random.pick([
      match,
      match,
      type,
      ["NOVALUES"],
      ["COUNT", this.#random.pick(["0", "x", "500"])],
      ["MATCH"],
    ]);
  }
}
