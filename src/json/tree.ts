/** Merges and compares stored values without turning their numbers or strings into anything else. */
import { CHAR, Scanner } from "./scanner.ts";

/** A string is JSON text that has not been taken apart. */
type Tree = string | Tree[] | Map<string, Tree>;

/** RFC 7396. A missing target is undefined. */
export function mergePatch(target: string | undefined, patch: string): string {
  if (!patch.startsWith("{")) return patch;
  return write(merge(parse(new Scanner(target ?? "{}"), false), parse(new Scanner(patch), false)));
}

/** Whether two values without white space differ in nothing but the order of members. */
export function sameValue(left: string, right: string): boolean {
  if (left === right) return true;
  if (left.length !== right.length || !left.includes("{")) return false;
  return same(parse(new Scanner(left), true), parse(new Scanner(right), true));
}

function parse(scanner: Scanner, intoArrays: boolean): Tree {
  if (scanner.peek() === CHAR.openObject) {
    const members = new Map<string, Tree>();
    while (scanner.next()) members.set(scanner.name(), parse(scanner, intoArrays));
    return members;
  }
  if (scanner.peek() !== CHAR.openArray || !intoArrays) return scanner.value();
  const items: Tree[] = [];
  while (scanner.next()) items.push(parse(scanner, true));
  return items;
}

function merge(target: Tree | undefined, patch: Tree): Tree {
  if (!(patch instanceof Map)) return patch;
  const members = target instanceof Map ? target : new Map<string, Tree>();
  for (const [name, value] of patch) {
    if (value === "null") members.delete(name);
    else members.set(name, merge(members.get(name), value));
  }
  return members;
}

function same(left: Tree, right: Tree | undefined): boolean {
  if (typeof left === "string") return left === right;
  if (Array.isArray(left)) {
    return Array.isArray(right) && left.length === right.length && left.every((item, at) => same(item, right[at]));
  }
  if (!(right instanceof Map) || left.size !== right.size) return false;
  return left.entries().every(([name, value]) => same(value, right.get(name)));
}

function write(tree: Tree): string {
  if (typeof tree === "string") return tree;
  if (Array.isArray(tree)) return `[${tree.map(write).join(",")}]`;
  return `{${Array.from(tree, ([name, value]) => `${JSON.stringify(name)}:${write(value)}`).join(",")}}`;
}
