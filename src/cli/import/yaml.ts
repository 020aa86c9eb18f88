/** Reads YAML 1.2 from its syntax tree, so that names and numbers stay as they were written. */

import type { Node, ParsedNode, Scalar, YAMLMap } from "yaml";
import { type Document, isAlias, isMap, isScalar, isSeq, LineCounter, parseAllDocuments, visit } from "yaml";
import { addMember, checkDepth, FileError, type Located, toDigits, type Warn } from "./document.ts";

/** Aliases of aliases grow exponentially, so a small file could otherwise fill the memory. */
const MAX_ALIASED_VALUES = 1_000_000;

/** Gives one value for each document of the file that is not empty. */
export function parseYaml(text: string, warn: Warn): Located[] {
  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const documents = parseAllDocuments(text, { lineCounter, prettyErrors: false, uniqueKeys: false, merge: true });
  return documents.flatMap((document) => {
    const problem = document.errors[0] ?? document.warnings.find(({ code }) => code === "TAG_RESOLVE_FAILED");
    if (problem) throw new FileError(lineAt(problem.pos[0]), problem.message);
    const root = new YamlReader(document, lineAt, warn).read(document.contents, 1, 0);
    return root.value === null ? [] : [root];
  });
}

class YamlReader {
  readonly #targets = new Map<Node, Node | undefined>();
  readonly #lineAt: (offset: number) => number;
  readonly #warn: Warn;
  #openAliases = 0;
  #aliasedValues = 0;

  constructor(document: Document.Parsed, lineAt: (offset: number) => number, warn: Warn) {
    // One pass for all aliases: the library's own `resolve` walks the whole document for each.
    const anchors = new Map<string, Node>();
    visit(document, {
      Alias: (_, alias) => void this.#targets.set(alias, anchors.get(alias.source)),
      Value: (_, node) => void (node.anchor && anchors.set(node.anchor, node)),
    });
    this.#lineAt = lineAt;
    this.#warn = warn;
  }

  read(node: ParsedNode | null, parentLine: number, depth: number): Located {
    if (node === null) return { line: parentLine, value: null };
    const line = node.range ? this.#lineAt(node.range[0]) : parentLine;
    checkDepth(depth, line);
    if (this.#openAliases > 0 && ++this.#aliasedValues > MAX_ALIASED_VALUES) {
      throw new FileError(line, `aliases expand to more than ${MAX_ALIASED_VALUES} values`);
    }
    if (isAlias(node)) {
      const target = this.#targets.get(node);
      if (!target) throw new FileError(line, `*${node.source} has no anchor above it; put text like this in quotes`);
      this.#openAliases++;
      const { value } = this.read(target as ParsedNode, line, depth + 1);
      this.#openAliases--;
      return { line, value };
    }
    if (isSeq(node)) return { line, value: node.items.map((item) => this.read(item, line, depth + 1)) };
    if (isMap(node)) return { line, value: this.#members(node, line, depth) };
    if (isScalar(node)) return { line, value: this.#scalar(node, line) };
    throw new FileError(line, "JSON has no such collection; write it as a plain list or mapping");
  }

  #members(map: YAMLMap.Parsed, mapLine: number, depth: number): Map<string, Located> {
    const own = new Map<string, Located>();
    const inherited: Located[] = [];
    for (const { key, value } of map.items) {
      const line = key?.range ? this.#lineAt(key.range[0]) : mapLine;
      if (!isScalar(key)) throw new FileError(line, "a name must be text; put {{templates}} and the like in quotes");
      checkSpacing(key, line);
      const child = this.read(value, line, depth + 1);
      if (key.type !== "PLAIN" || key.source !== "<<") addMember(own, key.source, { line, value: child.value });
      else inherited.push(...(Array.isArray(child.value) ? child.value : [child]));
    }
    for (const { line, value } of inherited) {
      if (!(value instanceof Map)) throw new FileError(line, "<< takes a mapping or a list of mappings");
      for (const [name, child] of value) if (!own.has(name)) own.set(name, child);
    }
    return own;
  }

  #scalar(scalar: Scalar.Parsed, line: number): Located["value"] {
    const { value, source, type, tag } = scalar;
    checkSpacing(scalar, line);
    if (typeof value === "number") return toDigits(source, line);
    if (typeof value === "boolean" || value === null) return value;
    if (type === "PLAIN" && !tag && /^(yes|no|on|off)$/i.test(source) && this.#openAliases === 0) {
      this.#warn(line, `${source} is stored as text; write true or false for a boolean`);
    }
    // Dates and binary data have no JSON type, so they stay as written.
    return source;
  }
}

/**
 * Refuses a no-break space used as spacing, as in text pasted from a web page. YAML treats it as part of a word, and
 * would read a different structure without any error.
 */
function checkSpacing({ type, source }: Scalar.Parsed, line: number): void {
  if (type === "PLAIN" && /^-?\u00a0|^\S+:\u00a0/.test(source)) {
    throw new FileError(line, "indent and separate with plain spaces, or put this text in quotes");
  }
}
