/** What the operations on streams, and the features that build on them, are given. */
import type { Streams } from "./commands.ts";
import type { Readers } from "./readers.ts";

export interface StreamParts {
  streams: Streams;
  readers: Readers;
}
