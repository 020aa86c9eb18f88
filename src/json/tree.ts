/** Compares stored values without turning their numbers or strings into anything else. */
import { CHAR, Scanner } from "./scanner.ts";

/** A string is JSON text that has not been taken apart. */
type Tree = string | Tree[] | Map<string, Tree>;

/**
 * Whether two values without white space differ in nothing but the order of members. Finding that out is slow, so
 * `mayParse` is asked first, and if it refuses they count as different.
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
