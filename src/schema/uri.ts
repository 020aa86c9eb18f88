/** Takes URIs apart and resolves them, as RFC 3986 says. `URL` follows other rules, and those change with the runtime. */

export interface UriParts {
  scheme?: string;
  authority?: string;
  path: string;
  query?: string;
  fragment?: string;
}

const PARTS = /^(?:([^:/?#]+):)?(?:\/\/([^/?#]*))?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/s;

/** Any text can be split so. Whether its parts are well-formed is not looked at. */
export function splitUri(uri: string): UriParts {
  const [, scheme, authority, path = "", query, fragment] = PARTS.exec(uri) ?? [];
  return { scheme, authority, path, query, fragment };
}

/** Leaves out the fragment. */
export function resolveUri(baseUri: string, reference: string): string {
  const [base, given] = [splitUri(baseUri), splitUri(reference)];
  let { authority, path, query } = given;
  if (given.scheme === undefined && authority === undefined) {
    authority = base.authority;
    const folder = base.path.slice(0, base.path.lastIndexOf("/") + 1) || (authority === undefined ? "" : "/");
    if (path === "") [path, query] = [base.path, query ?? base.query];
    else if (!path.startsWith("/")) path = folder + path;
  }
  const scheme = given.scheme ?? base.scheme;
  const start = `${scheme === undefined ? "" : `${scheme}:`}${authority === undefined ? "" : `//${authority}`}`;
  return `${start}${withoutDots(path)}${query === undefined ? "" : `?${query}`}`;
}

function withoutDots(path: string): string {
  const segments = path.split("/");
  const kept: string[] = [];
  for (const [at, segment] of segments.entries()) {
    if (segment === ".." && kept.length > Number(path.startsWith("/"))) kept.pop();
    if (segment !== "." && segment !== "..") kept.push(segment);
    else if (at === segments.length - 1) kept.push("");
  }
  return kept.join("/");
}
