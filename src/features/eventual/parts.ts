/** What the parts of this feature that work between nodes read of the replicated state. */
import type { TokenSource } from "../../api/credentials.ts";
import type { Engine } from "../feature.ts";
import type { KeyParts } from "../keys/parts.ts";
import type { Tenants } from "../tenants/commands.ts";
import type { Folds } from "./folds.ts";
import type { Modes } from "./modes.ts";

export interface Tables extends Pick<Engine, "store" | "history" | "calendar" | "requests"> {
  keyParts: KeyParts;
  modes: Modes;
  folds: Folds;
  tenants: Tenants;
  tokens: TokenSource;
}
