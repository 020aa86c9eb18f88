/** The formats that `import` takes. They are named apart from their readers, which only that command loads. */

export const FORMATS = [
  "jsonl",
  "json",
  "yaml",
  "toml",
  "env",
  "properties",
  "ini",
  "csv",
  "tsv",
  "etcd",
  "consul",
] as const;
export type Format = (typeof FORMATS)[number];

export interface FormatOptions {
  format?: Format;
  encoding?: string;
  /** Makes a key of each nested value, joining the names on its path with this. */
  flatten?: string;
  /** Parses those etcd and Consul values that are JSON. */
  parseJson?: boolean;
  /** Takes an etcd dump in which no key has a value. */
  emptyValues?: boolean;
}
