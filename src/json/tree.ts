/** Compares stored values without turning their numbers or strings into anything else. */
import { CHAR, Scanner } from "./scanner.ts";

/** A parsed value, in which each string, number, boolean and null is still its JSON text. */
type Tree = string | Tree[] | Map<string, Tree>;

/**
 * Whether two values without white space are equal, ignoring the order of members. Texts that differ may have to be
 * parsed, which is slow, so `mayParse` is asked first. If it refuses, they count as different.
 */
export function sameValue(left: string, right: string, mayParse: () => boolean = () => true): boolean {
  if (left === right) return true;
  if (left.length !== right.length || !left.includes("{") || !mayParse()) return false;
  return same(parse(new Scanner(left)), parse(new Scanner(right)));
}

function parse(scanner: Scanner): Tree {
  if (scanner.peek() === CHAR.openObject) {
    const members = new Map<string, Tree>();
    while (scanner.next()) members.set(scanner.name(), parse(scanner));
    return members;
  }
  if (scanner.peek() !== CHAR.openArray) return scanner.value();
  const items: Tree[] = [];
  while (scanner.next()) items.push(parse(scanner));
  return items;
}

function same(left: Tree, right: Tree | undefined): boolean {
  if (typeof left === "string") return left === right;
  if (Array.isArray(left)) {
    return Array.isArray(right) && left.length === right.length && left.every((item, at) => same(item, right[at]));
  }
  if (!(right instanceof Map) || left.size !== right.size) return false;
  return left.entries().every(([name, value]) => same(value, right.get(name)));
}
