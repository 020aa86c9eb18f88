/** What names a collection: a stream, a queue or a series. */
import { z } from "zod";
import * as field from "../../api/fields.ts";
import * as arg from "../../fsm/arguments.ts";
import { LIMITS } from "../../limits.ts";
import { extractTenantId, segmentProblem, textProblem } from "../../namespace/grammar.ts";

export interface Named {
  namespace: string;
  name: string;
}

/** The arguments of a write that creates the collection if there is none. */
export interface Signed extends Named {
  actor: string;
}

const nameProblem = (name: string): string | undefined => textProblem(name, LIMITS.nameBytes) ?? segmentProblem(name);

export const nameField = field.text(nameProblem).describe("One path segment.");
/** For an operation's params. */
export const namedFields = { namespace: field.namespace, name: nameField };

export const nameArg = z.string().refine((name) => nameProblem(name) === undefined);
/** For a command's arguments. */
export const namedArgs = z.object({ namespace: arg.namespace, name: nameArg });
export const signedArgs = namedArgs.extend({ actor: arg.name });

/** One text for each collection of a kind, since a name holds no slash. */
export function pathOf({ namespace, name }: Named): string {
  return `${namespace}/${name}`;
}

/** For a handler's `tenants`. */
export function ownersOf({ namespace }: Named): string[] {
  return [extractTenantId(namespace)];
}
