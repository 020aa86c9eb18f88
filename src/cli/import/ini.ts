/**
 * Reads an INI file, by the rules that its many readers share. Every value is a string. The ini package does not keep to
 * those: it ends a value at any `#` or `;`, and so cuts colours and connection strings short.
 */
import { FileError, type Item } from "./document.ts";

const SECTION = /^\[([^\]]*)\]\s*(?:[;#].*)?$/;
const SETTING = /^[\w. -]+=/;
const QUOTED = /^(?:"([^"]*)"|'([^']*)')\s*(?:[;#].*)?$/;
/** After white space. A `#` starts one only if white space follows too, so that `#fa0` stays. */
const COMMENT = /\s(?:;|#(?:\s|$))/;

/** A key is its section and its name, with `separator` in between. */
export function parseIni(text: string, separator: string): Item[] {
  const settings: { line: number; key: string; indent: number; lines: string[] }[] = [];
  let [prefix, blanks] = ["", 0];
  let open: (typeof settings)[number] | undefined;
  for (const [position, whole] of text.split("\n").entries()) {
    const [line, content, indent] = [position + 1, whole.trim(), whole.search(/\S/)];
    if (content === "") blanks++;
    if (content === "" || /^[;#]/.test(content)) continue;
    const [at, section] = [content.search(/[=:]/), SECTION.exec(content)?.[1]?.trim()];
    if (open && indent > open.indent) {
      // Python goes on with the value here, and git and PHP start something new.
      if (open.lines.length === 1 && open.lines[0] !== "" && (section !== undefined || SETTING.test(content))) {
        const remedy = "indent it like the setting above, or start a value of many lines on a line of its own";
        throw new FileError(line, `this line could be new, or part of the value above; ${remedy}`);
      }
      open.lines.push("\n".repeat(blanks) + withoutComment(content));
    } else if (section !== undefined) [prefix, open] = [section && section + separator, undefined];
    else if (content.startsWith("["))
      throw new FileError(line, "expected [section], with nothing after it but a comment");
    else if (at < 1)
      throw new FileError(line, "expected name = value, [section], or a comment that starts with ; or #");
    else {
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
