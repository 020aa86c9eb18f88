/** Finds a member that an object holds twice. Parsers differ in which of the two they keep. */
import { CHAR, Scanner } from "./scanner.ts";

/** The names and positions that lead to the first such member of a stored value, if it has one. */
export function findDuplicate(json: string): (string | number)[] | undefined {
  return json.startsWith('"') || !json.includes("{") ? undefined : search(new Scanner(json));
}

/** The nesting of a stored value is bounded, and with it this recursion. */
function search(scanner: Scanner): (string | number)[] | undefined {
  const opening = scanner.peek();
  if (opening !== CHAR.openObject && opening !== CHAR.openArray) return void scanner.value();
  const names = opening === CHAR.openObject ? new Set<string>() : undefined;
  for (let position = 0; scanner.next(); position++) {
    const name = names && scanner.name();
    if (name !== undefined && names?.add(name).size === position) return [name];
    const inner = search(scanner);
    if (inner) return [name ?? position, ...inner];
  }
  return undefined;
}
