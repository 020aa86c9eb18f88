/**
 * The `format` keyword, for a kind that asserts it. Each check takes time in proportion to the text, and uses nothing that
 * a runtime or a library might change, since every replica must give the same answer.
 */
import { type KeywordReader, quote } from "./keyword-reader.ts";
import { SCHEMA_LIMITS, SchemaError, spend } from "./limits.ts";
import { PatternParser } from "./pattern-syntax.ts";
import { splitUri } from "./uri.ts";

type Test = (text: string) => boolean;

const DATE = /^(\d{4})-(\d\d)-(\d\d)$/;
const TIME = /^([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.\d+)?(?:z|([+-])([01]\d|2[0-3]):([0-5]\d))$/i;
const DURATION = /^P(?:\d+W|(?=.)(?:\d+Y)?(?:\d+M)?(?:\d+D)?(?:T(?=.)(?:\d+H)?(?:\d+M)?(?:\d+S)?)?)$/;
const OCTET = /^(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)$/;
const LABEL = /^(?!-)[a-z\d-]{1,63}(?<!-)$/i;
const MAILBOX = /^(?:[\w!#$%&'*+/=?^`{|}~-]+(?:\.[\w!#$%&'*+/=?^`{|}~-]+)*|"(?:[ !#-[\]-~]|\\[ -~])*")$/;
const BAD_PERCENT = /%(?![\da-f]{2})/i;
const NOT_IN_HOST = /[^\w.~!$&'()*+,;=%-]/;
const NOT_IN_PATH = /[^\w.~!$&'()*+,;=%:@/?-]/;
const VARIABLE = /^(?!\.)(?!.*\.\.)[\w%.]+(?<!\.)(?::[1-9]\d{0,3}|\*)?$/;
/** Enough for a pattern that is all `\p{…}`, each of which has hundreds of spans to sort. */
const PATTERN_STEPS_PER_CHAR = 1000;
const MINUTES_PER_DAY = 1440;

function isDate(text: string): boolean {
  const [, year = 0, month = 0, day = 0] = DATE.exec(text)?.map(Number) ?? [];
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return day >= 1 && day <= ([31, isLeap ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month - 1] ?? 0);
}

/** A leap second comes only at the end of a day in UTC. */
function isTime(text: string): boolean {
  const [found, hour, minute, second, sign, zoneHours = 0, zoneMinutes = 0] = TIME.exec(text) ?? [];
  const offset = (Number(zoneHours) * 60 + Number(zoneMinutes)) * (sign === "-" ? -1 : 1);
  return (
    found !== undefined &&
    (second !== "60" || (Number(hour) * 60 + Number(minute) - offset + 1) % MINUTES_PER_DAY === 0)
  );
}

function isIpv4(text: string): boolean {
  const octets = text.split(".", 5);
  return octets.length === 4 && octets.every((octet) => OCTET.test(octet));
}

function isIpv6(text: string): boolean {
  const tailAt = text.lastIndexOf(":") + 1;
  const halves = (isIpv4(text.slice(tailAt)) ? `${text.slice(0, tailAt)}0:0` : text).split("::", 3);
  const groups = halves.flatMap((half) => (half === "" ? [] : half.split(":", 9)));
  const isWhole = halves.length === 1 ? groups.length === 8 : halves.length === 2 && groups.length < 8;
  return isWhole && groups.every((group) => /^[\da-f]{1,4}$/i.test(group));
}

function isHostname(text: string): boolean {
  return text.length <= 253 && text.split(".").every((label) => LABEL.test(label));
}

function isEmail(text: string): boolean {
  const at = text.lastIndexOf("@");
  if (at < 1 || at > 64 || !MAILBOX.test(text.slice(0, at))) return false;
  const [literal, v6, address = ""] = /^\[(IPv6:)?(.*)\]$/i.exec(text.slice(at + 1)) ?? [];
  return literal ? (v6 ? isIpv6 : isIpv4)(address) : isHostname(text.slice(at + 1));
}

function isAuthority(text: string): boolean {
  const at = text.lastIndexOf("@");
  const [, literal, name] = /^(?:\[([^\]]*)\]|([^:]*))(?::\d*)?$/.exec(text.slice(at + 1)) ?? [];
  const isHost = literal === undefined ? name !== undefined && !NOT_IN_HOST.test(name) : isIpv6(literal);
  return isHost && !NOT_IN_HOST.test(text.slice(0, Math.max(at, 0)).replaceAll(":", ""));
}

function isUriReference(text: string): boolean {
  const { scheme, authority = "", path, query = "", fragment = "" } = splitUri(text);
  const hasGoodStart = scheme === undefined ? !/^[^/]*:/.test(path) : /^[a-z][a-z\d+.-]*$/i.test(scheme);
  return (
    hasGoodStart && isAuthority(authority) && !NOT_IN_PATH.test(path + query + fragment) && !BAD_PERCENT.test(text)
  );
}

function isUri(text: string): boolean {
  return splitUri(text).scheme !== undefined && isUriReference(text);
}

function isUriTemplate(text: string): boolean {
  const isExpression = (inner: string): boolean =>
    inner
      .replace(/^[+#./;?&]/, "")
      .split(",")
      .every((variable) => VARIABLE.test(variable));
  const literals = text.replace(/\{([^{}]*)\}/g, (whole, inner: string) => (isExpression(inner) ? "" : whole));
  return !/[^!-~\xa0-\uffff]|["<>\\^`{|}]/.test(literals) && !BAD_PERCENT.test(text);
}

function isPointer(text: string): boolean {
  return (text === "" || text.startsWith("/")) && !/~(?![01])/.test(text);
}

function isPattern(text: string): boolean {
  try {
    new PatternParser(text, { states: 0, spans: SCHEMA_LIMITS.propertySpans }).parse();
    return true;
  } catch (error) {
    if (error instanceof SchemaError) return false;
    throw error;
  }
}

function isBase64(text: string): boolean {
  return text.length % 4 === 0 && !/[^A-Za-z\d+/]/.test(text.replace(/==?$/, ""));
}

/** Takes whatever is not ASCII for a letter. */
function international(test: Test): Test {
  return (text) => test(text.replace(/[\xa1-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu, "x"));
}

const TEXT_FORMATS = new Map<string, Test>([
  ["date", isDate],
  ["time", isTime],
  ["date-time", (text) => isDate(text.slice(0, 10)) && /t/i.test(text.charAt(10)) && isTime(text.slice(11))],
  ["duration", (text) => DURATION.test(text)],
  ["email", isEmail],
  ["idn-email", international(isEmail)],
  ["hostname", isHostname],
  ["idn-hostname", international(isHostname)],
  ["ipv4", isIpv4],
  ["ipv6", isIpv6],
  ["uri", isUri],
  ["url", isUri],
  ["uri-reference", isUriReference],
  ["iri", international(isUri)],
  ["iri-reference", international(isUriReference)],
  ["uri-template", isUriTemplate],
  ["uuid", (text) => /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)],
  ["json-pointer", isPointer],
  [
    "relative-json-pointer",
    (text) => /^\d/.test(text) && (/^(0|[1-9]\d*)#$/.test(text) || isPointer(text.replace(/^(0|[1-9]\d*)/, ""))),
  ],
  ["regex", isPattern],
  ["byte", isBase64],
  ["base64", isBase64],
]);
/** OpenAPI's. Every value has one of the first, and the second are whole numbers of so many bits. */
const UNRESTRICTED = ["float", "double", "password", "binary"];
const INTEGER_BITS = new Map([
  ["int32", 32],
  ["int64", 64],
]);

export function readFormat(reader: KeywordReader): void {
  const name = reader.string("format");
  if (name === undefined || UNRESTRICTED.includes(name)) return;
  const failure = { message: `must have the format ${quote(name)}` };
  const [test, bits] = [TEXT_FORMATS.get(name), INTEGER_BITS.get(name)];
  if (test) {
    const stepsPerChar = test === isPattern ? PATTERN_STEPS_PER_CHAR : test === isBase64 ? 1 : 8;
    reader.add((value, { document }) => {
      if (typeof value !== "string") return undefined;
      spend(document.budget, 200 + stepsPerChar * value.length);
      return test(value) ? undefined : failure;
    });
  } else if (bits) {
    reader.add((value, { document }) => {
      if (typeof value !== "number") return undefined;
      const { sign, digits, exponent } = document.decimal(value);
      if (exponent < 0 || digits.length + exponent > 19) return failure;
      const whole = BigInt(sign) * BigInt(digits + "0".repeat(exponent));
      return BigInt.asIntN(bits, whole) === whole ? undefined : failure;
    });
  } else
    throw reader.invalid("format", `is ${quote(name)}, which assertFormats cannot check; remove it, or use a pattern`);
}
