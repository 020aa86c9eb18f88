/** Setting and showing the modes of namespaces. */
import { z } from "zod";
import { inTenant, mayRead, reading, tenantOf } from "../../api/authorize.ts";
import * as field from "../../api/fields.ts";
import { operationsOver } from "../../api/operation.ts";
import { pageOf, toPage } from "../../api/results.ts";
import { BY_NAMESPACE } from "../../api/routing.ts";
import { invalid } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { compareText, tenantBounds, tenantOfRow } from "../../namespace/grammar.ts";
import type { Member } from "./member.ts";
import { DEFAULTS, type Mode, type Modes } from "./modes.ts";
import type { Tables } from "./parts.ts";
import { Reads } from "./reads.ts";

export interface EventualParts {
  modes: Modes;
  tables: Tables;
  /** Undefined where the state is open without a node. */
  member: Member | undefined;
}

/** How long setting a mode waits for the members to learn of it, or for the namespace to drain. */
const WAIT_MS = 3000;
const FORCED = "Writes to this namespace that only members that are away hold are lost.";

const operation = operationsOver<EventualParts>();

const mode = z
  .object({
    namespace: z.string(),
    mode: z.enum(["strong", "eventual", "draining"]),
    acks: z.enum(["one", "quorum", "all"]),
    trustTokensMs: z.int(),
    warning: z.string().optional().describe("What force may have lost."),
  })
  .meta({ title: "Mode" });

/** So that the caller's next request finds the new mode on whichever node it reaches. */
async function takeEffect(set: Mode, force: boolean, { modes, member }: EventualParts): Promise<Mode> {
  const { namespace } = set;
  if (set.mode === "eventual") await member?.spreadModes(WAIT_MS);
  if (set.mode !== "draining" || !member) return set;
  await member.site.until(() => !modes.draining.has(namespace) || (!force && member.missesMembers), WAIT_MS);
  return modes.describe(namespace);
}

export const operations = [
  operation({
    name: "mode/put",
    summary: "Makes a namespace eventual, or strong again. It is draining until its pending writes are in the log.",
    access: "manage",
    routes: [{ method: "PUT", path: "/modes/{namespace}" }],
    params: z.strictObject({
      namespace: field.namespace,
      mode: z.enum(["strong", "eventual"]),
      acks: field.acks.describe(`For the writes that do not say; ${DEFAULTS.acks} unless given.`),
      trustTokensMs: field.count
        .max(LIMITS.trustTokensMs)
        .optional()
        .describe(`How long a node that is cut off serves tokens; at least the usual ${DEFAULTS.trustTokensMs}.`),
      force: z
        .boolean()
        .optional()
        .describe("Gives up on members that are away, and on the writes that only they hold."),
      ...field.writeOptions,
    }),
    result: mode,
    servedBy: tenantOfRow,
    async run(params, call, parts) {
      const { namespace, acks = DEFAULTS.acks, trustTokensMs = DEFAULTS.trustTokensMs, force = false } = params;
      if (force && params.mode === "eventual") throw invalid("force applies only on the way back to strong.");
      const set = await call.write(params, parts.modes.put, {
        namespace,
        mode: params.mode,
        acks,
        trustTokensMs,
        force,
      });
      const now = await takeEffect(set, force, parts);
      return force && set.mode === "draining" ? { ...now, warning: FORCED } : now;
    },
  }),
  operation({
    name: "mode/get",
    summary: "Gives a namespace's mode.",
    access: "read",
    routes: [{ method: "GET", path: "/modes/{namespace}" }],
    params: z.strictObject({ namespace: field.namespace, ...field.readOptions }),
    result: mode,
    touches: reading,
    run(params, call, { modes, member, tables }) {
      const describe = (): Mode => modes.describe(params.namespace);
      if (!member || params.consistency === "linearizable") return call.read(params, describe);
      return new Reads(member, tables).look([params.namespace], params, call, describe);
    },
  }),
  operation({
    name: "mode/list",
    summary: "Lists the namespaces that are not strong.",
    access: "read",
    routes: [{ method: "GET", path: "/modes" }],
    params: z.strictObject({ tenant: field.id.optional(), ...field.paging, ...field.readOptions }),
    result: pageOf(mode),
    touches: inTenant,
    merged: BY_NAMESPACE,
    run: (params, call, { modes }) =>
      call.read(params, () => {
        const { start = "", limit = LIMITS.pageItems } = params;
        const tenant = tenantOf(call, params.tenant);
        const { first = "", end = undefined } = tenant === undefined ? {} : tenantBounds(tenant);
        const all = Iterator.from(modes.list(compareText(start, first) > 0 ? start : first, end));
        const shown = all.filter(({ namespace }) => mayRead(call.credential, namespace));
        return toPage(shown, limit, ({ namespace }) => namespace);
      }),
  }),
];
