/** Who is asking, in which namespace and version of the protocol. Commands that have all three in common travel together. */
import { ApiError, invalid } from "../../errors.ts";
import { extractTenantId, namespaceProblem } from "../../namespace/grammar.ts";
import { authorizeTouch } from "../authorize.ts";
import type { Credential } from "../credentials.ts";
import type { Protocol } from "./replies.ts";

export interface Lane {
  /** The same for every connection that has this lane. */
  id: string;
  credential: Credential;
  tenant: string;
  namespace: string;
  protocol: Protocol;
  /** Why it may not read, or write. */
  refusals: { read: ApiError | undefined; write: ApiError | undefined };
}

export function laneOf(credential: Credential, namespace: string, protocol: Protocol): Lane {
  const refusalOf = (access: "read" | "write"): ApiError | undefined => {
    const problem = namespaceProblem(namespace);
    if (problem) return invalid(`The namespace ${problem}.`);
    try {
      authorizeTouch(credential, { namespace, access });
      return undefined;
    } catch (error) {
      if (error instanceof ApiError) return error;
      throw error;
    }
  };
  return {
    id: `${credential.type === "anonymous" ? "" : credential.id}\0${protocol}\0${namespace}`,
    ...{ credential, tenant: extractTenantId(namespace), namespace, protocol },
    refusals: { read: refusalOf("read"), write: refusalOf("write") },
  };
}
