/** Every relative link in the README and the manual leads to a file, and every #anchor to a heading. */
import { expect, test } from "bun:test";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT, readPage, withoutBlocks } from "./pages.ts";

const DOCS = readdirSync(join(ROOT, "docs")).flatMap((name) => (name.endsWith(".md") ? [`docs/${name}`] : []));

function linksOf(text: string): string[] {
  const prose = withoutBlocks(text).replace(/`[^`\n]*`/g, "");
  const targets = Array.from(prose.matchAll(/\]\(([^)\s]+)[^)]*\)/g), (match) => match[1]);
  return targets.filter((target) => !/^[a-z]+:/.test(target));
}

/** As GitHub makes them: in lower case, without punctuation, and numbered where a heading repeats. */
function anchorsOf(text: string): string[] {
  const slugs = Array.from(withoutBlocks(text).matchAll(/^#+ (.*)$/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

function brokenLinks(page: string, text = readPage(page)): string[] {
  return linksOf(text).filter((link) => {
    const [file, anchor] = link.split("#");
    const path = file ? join(dirname(page), file) : page;
    if (!existsSync(join(ROOT, path))) return true;
    return anchor !== undefined && !anchorsOf(file ? readPage(path) : text).includes(anchor);
  });
}

test.each(["README.md", ...DOCS])("every link in %s resolves", (page) => {
  expect(brokenLinks(page)).toEqual([]);
});

test("the README links to every page", () => {
  const linked = linksOf(readPage("README.md")).map((link) => link.split("#")[0]);
  expect(DOCS.filter((page) => !linked.includes(page))).toEqual([]);
});

test("a missing file or heading is noticed", () => {
  const text = "# `A`, b\n[1](#a-b) [2](#c) [3](nowhere.md) [4](api.md#errors) [5](api.md#nowhere)";
  expect(brokenLinks("docs/api.md", text)).toEqual(["#c", "nowhere.md", "api.md#nowhere"]);
});
