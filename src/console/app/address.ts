/** Builds and reads the addresses of pages, which are the part of the URL after "#". */
import { type Query, queryString } from "./api.ts";

export function href(page: string, params: Query = {}): string {
  return `#/${page}${queryString(params)}`;
}

export function navigate(page: string, params: Query = {}): void {
  location.hash = href(page, params);
}

export function currentAddress(): { page: string; params: URLSearchParams } {
  const [, page = "", query] = /^#\/([^?]*)(.*)$/s.exec(location.hash) ?? [];
  return { page, params: new URLSearchParams(query) };
}
