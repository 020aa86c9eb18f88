/** Deletes a tenant, a slice at a time: its tokens first, so that it can store nothing more, and its quotas last. */
import { z } from "zod";
import * as arg from "../../fsm/arguments.ts";
import type { Context, Family } from "../../fsm/command.ts";
import { handler } from "../../fsm/command.ts";
import { FAIRNESS_VERSION } from "../../versions.ts";

/** Removes up to `most` of one kind of thing that the tenant has. */
export type Eraser = (tenant: string, most: number, context: Context) => { deleted: number; hasMore: boolean };

export class TenantDeletion implements Family {
  /** In order, after the tokens. A feature that stores something for tenants adds its own. */
  readonly erasers: Eraser[] = [];
  readonly slice = handler({
    type: "tenant/delete",
    since: FAIRNESS_VERSION,
    args: z.object({ id: arg.id, most: arg.sliceRows }),
    run: ({ id, most }, context) => {
      let deleted = 0;
      for (const erase of [this.#eraseTokens, ...this.erasers]) {
        const erased = erase(id, most - deleted, context);
        deleted += erased.deleted;
        if (erased.hasMore) return { deleted, hasMore: true };
      }
      this.#finish(id);
      return { deleted, hasMore: false };
    },
    about: ({ id }) => [id],
  });
  readonly handlers = [this.slice];
  readonly #eraseTokens: Eraser;
  readonly #finish: (tenant: string) => void;

  /** `finish` is called once nothing is left. Each slice begins with the tokens, so none outlives that moment. */
  constructor(eraseTokens: Eraser, finish: (tenant: string) => void) {
    this.#eraseTokens = eraseTokens;
    this.#finish = finish;
  }
}
