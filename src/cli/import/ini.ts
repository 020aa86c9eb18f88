/**
 * Reads an INI file, by the rules that its many readers share. Every value is a string. The npm parsers do not keep to
 * those: they end a value at any `#` or `;`, and so cut colours and connection strings short.
 */
import { FileError, type Item, type Warn } from "./document.ts";

const SECTION = /^\[([^\]]*)\]\s*(?:[;#].*)?$/;
const QUOTED = /^(?:"([^"]*)"|'([^']*)')\s*(?:[;#].*)?$/;
/** After white space. A `#` starts one only if white space follows too, so that `#fa0` stays. */
const COMMENT = /\s(?:;|#(?:\s|$))/;

/** A key is its section and its name, with `separator` in between. */
export function parseIni(text: string, separator: string, warn: Warn): Item[] {
  const settings: { line: number; key: string; indent: number; lines: string[] }[] = [];
  let [prefix, blanks] = ["", 0];
  let open: (typeof settings)[number] | undefined;
  for (const [position, whole] of text.split("\n").entries()) {
    const [line, content, indent] = [position + 1, whole.trim(), whole.search(/\S/)];
    if (content === "") blanks++;
    if (content === "" || /^[;#]/.test(content)) continue;
    const [at, section] = [content.search(/[=:]/), SECTION.exec(content)?.[1]?.trim()];
    const isDeeper = open !== undefined && indent > open.indent;
    // As in Python, a deeper line goes on with the value, unless that is already whole and the line is plainly not part of it.
    if (
      open &&
      isDeeper &&
      (open.lines[0] === "" || open.lines.length > 1 || (!content.includes("=") && section === undefined))
    ) {
      open.lines.push("\n".repeat(blanks) + withoutComment(content));
    } else if (section !== undefined) [prefix, open] = [section && section + separator, undefined];
    else if (content.startsWith("["))
      throw new FileError(line, "expected [section], with nothing after it but a comment");
    else if (at < 1)
      throw new FileError(line, "expected name = value, [section], or a comment that starts with ; or #");
    else {
      if (isDeeper)
        warn(line, "this line is read as a setting, though it is indented like the rest of the value above");
      const rest = content.slice(at + 1);
      const [, double, value = double ?? withoutComment(rest)] = QUOTED.exec(rest.trim()) ?? [];
      open = { line, key: prefix + content.slice(0, at).trim(), indent, lines: [value] };
      settings.push(open);
    }
    blanks = 0;
  }
  return settings.map(({ line, key, lines }) => ({ line, key, json: JSON.stringify(lines.join("\n")) }));
}

function withoutComment(text: string): string {
  return (text.split(COMMENT, 1)[0] ?? "").trim();
}
