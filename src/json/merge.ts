/**
 * Applies an RFC 7396 merge patch to stored JSON text. Only the members that the patch names are parsed; the rest is
 * copied as it stands.
 */
import { CHAR, Scanner } from "./scanner.ts";

/** A patch that is an object is a Map of its members. Any other is its JSON text, which replaces the target. */
type Patch = string | Map<string, Patch>;

/**
 * An object that is being patched. `parts` has its members in order: the text of each run that the patch leaves alone,
 * and the name of each member that it changes. `named` has the old values of the latter, where both they and their
 * patches are objects.
 */
interface Target {
  parts: (string | { name: string })[];
  named: Map<string, Target | undefined>;
}

/** A missing target is undefined. `onMember` is told of each member of the patch, and may throw to stop the work. */
export function mergePatch(target: string | undefined, patch: string, onMember: () => void = () => {}): string {
  if (!patch.startsWith("{")) return patch;
  const changes = readPatch(new Scanner(patch), onMember);
  return merge(target === undefined ? undefined : readTarget(new Scanner(target), target, changes), changes);
}

function readPatch(scanner: Scanner, onMember: () => void): Patch {
  if (scanner.peek() !== CHAR.openObject) return scanner.value();
  const members = new Map<string, Patch>();
  while (scanner.next()) {
    onMember();
    members.set(scanner.name(), readPatch(scanner, onMember));
  }
  return members;
}

function readTarget(scanner: Scanner, text: string, patch: Patch): Target | undefined {
  if (typeof patch === "string" || scanner.peek() !== CHAR.openObject) {
    scanner.value();
    return undefined;
  }
  const target: Target = { parts: [], named: new Map() };
  let [runStart, runEnd] = [0, 0];
  while (scanner.next()) {
    const start = scanner.position;
    const name = scanner.name();
    const change = patch.get(name);
    if (change === undefined) {
      scanner.value();
      if (runEnd === 0) runStart = start;
      runEnd = scanner.position;
      continue;
    }
    if (runEnd > 0) target.parts.push(text.slice(runStart, runEnd));
    runEnd = 0;
    // A repeated member has the place of its first mention and the value of its last, as in JSON.parse.
    if (!target.named.has(name)) target.parts.push({ name });
    target.named.set(name, readTarget(scanner, text, change));
  }
  if (runEnd > 0) target.parts.push(text.slice(runStart, runEnd));
  return target;
}

function merge(target: Target | undefined, patch: Patch): string {
  if (typeof patch === "string") return patch;
  let members = "";
  const add = (name: string): void => {
    const change = patch.get(name) as Patch;
    if (change === "null") return;
    members += `${members && ","}${JSON.stringify(name)}:${merge(target?.named.get(name), change)}`;
  };
  for (const part of target?.parts ?? []) {
    if (typeof part === "string") members += `${members && ","}${part}`;
    else add(part.name);
  }
  for (const name of patch.keys()) if (!target?.named.has(name)) add(name);
  return `{${members}}`;
}
