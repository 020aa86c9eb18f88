/** Reads the manual's pages, so that tests run the very text that a reader sees. */
import { readFileSync } from "node:fs";
import { join } from "node:path";

export const ROOT = join(import.meta.dir, "../..");

const FENCED = /^ *```(\w*)\n(.*?)^ *```$/gms;

export function readPage(path: string): string {
  return readFileSync(join(ROOT, path), "utf8");
}

/** The fenced blocks in one language, in order. */
export function blocksOf(page: string, language: string): string[] {
  return Array.from(page.matchAll(FENCED)).flatMap(([, named, code]) => (named === language ? [code] : []));
}

export function withoutBlocks(page: string): string {
  return page.replace(FENCED, "");
}
