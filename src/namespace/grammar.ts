/** What makes a namespace, a key or an id. Each check returns what is wrong, or undefined. */
import { LIMITS } from "../limits.ts";

const PREFIX = "tenant:";
const CONTROL = /\p{Cc}/u;
const DOTS = /(^|\/)\.\.?(\/|$)/;
const EXAMPLE = 'such as "tenant:acme/settings"';

export function textProblem(text: string, maxBytes: number): string | undefined {
  if (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes) return `is longer than ${maxBytes} bytes`;
  if (CONTROL.test(text)) return "holds a control character";
  return text.isWellFormed() ? undefined : "is not well-formed Unicode";
}

export function keyProblem(key: string): string | undefined {
  if (key === "") return "is empty";
  if (DOTS.test(key)) return 'has "." or ".." between slashes, which a URL cannot carry';
  return textProblem(key, LIMITS.keyBytes);
}

/** An id or a segment. Holding no slash, it cannot reach outside its place in a namespace. */
export function segmentProblem(segment: string): string | undefined {
  if (segment === "" || segment === "." || segment === "..") return 'is empty, "." or ".."';
  if (segment.includes("/")) return 'holds a "/"';
  return textProblem(segment, LIMITS.namespaceBytes - PREFIX.length);
}

/** A namespace, or a bare tenant. */
export function topicProblem(name: string): string | undefined {
  if (!name.startsWith(PREFIX)) return `must start with "${PREFIX}", ${EXAMPLE}; other names are reserved`;
  const path = name.slice(PREFIX.length);
  if (path === "" || path.startsWith("/") || path.endsWith("/") || path.includes("//") || DOTS.test(path)) {
    return 'has an id or segment that is empty, "." or ".."';
  }
  return textProblem(name, LIMITS.namespaceBytes);
}

export function namespaceProblem(name: string): string | undefined {
  return topicProblem(name) ?? (isBareTenant(name) ? `needs a segment after the tenant, ${EXAMPLE}` : undefined);
}

/** The order of names everywhere: by UTF-8 bytes. */
export function compareText(left: string, right: string): number {
  let at = 0;
  while (at < left.length && left.charCodeAt(at) === right.charCodeAt(at)) at++;
  return Math.sign(rankAt(left, at) - rankAt(right, at));
}

/** Half of a surrogate pair belongs to a character that comes after every single unit. */
function rankAt(text: string, at: number): number {
  if (at >= text.length) return -1;
  const unit = text.charCodeAt(at);
  return unit >= 0xd800 && unit <= 0xdfff ? unit + 0x10000 : unit;
}

/** A bound that sorts after `name` and before every later one, because no name holds a control character. */
export function justAfter(name: string): string {
  return `${name}\u0001`;
}

/** The first bound that sorts after every name with this prefix, if there is one. */
export function pastPrefix(prefix: string): string | undefined {
  const points = Array.from(prefix);
  const at = points.findLastIndex((point) => point !== "\u{10ffff}");
  const code = points[at]?.codePointAt(0);
  // The codes from D800 to DFFF are no characters.
  return code === undefined
    ? undefined
    : points.slice(0, at).join("") + String.fromCodePoint(code === 0xd7ff ? 0xe000 : code + 1);
}

export function isBareTenant(name: string): boolean {
  return !name.includes("/");
}

/** The tenant that a valid namespace or bare tenant belongs to. */
export function extractTenantId(namespace: string): string {
  const slash = namespace.indexOf("/");
  return namespace.slice(PREFIX.length, slash < 0 ? undefined : slash);
}

export function tenantOfRow({ namespace }: { namespace: string }): string {
  return extractTenantId(namespace);
}

export function tenantRoot(tenant: string): string {
  return PREFIX + tenant;
}

/** A tenant's namespaces sort from `first` up to, but not including, `end`, because "0" follows "/". */
export function tenantBounds(tenant: string): { first: string; end: string } {
  return { first: `${tenantRoot(tenant)}/`, end: `${tenantRoot(tenant)}0` };
}

/** The ids and segments of a namespace, the tenant's first. */
export function segmentsOf(namespace: string): string[] {
  return namespace.slice(PREFIX.length).split("/");
}
