import { describe, expect, test } from "bun:test";
import { parse as dotenv } from "dotenv";
import fc from "fast-check";
import { FileError } from "../../../src/cli/import/document.ts";
import { readItems } from "../../../src/cli/import/read.ts";
import { runs } from "../../fuzz/seeds.ts";

function read(name, content, options = {}) {
  const warnings = [];
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  const { format, items } = readItems(name, bytes, options, (line, message) => warnings.push(`${line}: ${message}`));
  return { format, items, warnings, json: Object.fromEntries(items.map(({ key, json }) => [key, json])) };
}

function refusal(name, content, options) {
  try {
    read(name, content, options);
  } catch (error) {
    if (error instanceof FileError) return `${error.line}: ${error.message}`;
    throw error;
  }
  throw new Error("The file was accepted");
}

const base64 = (text) => Buffer.from(text).toString("base64");
const etcd = (kvs, rest = {}) => JSON.stringify({ header: { cluster_id: 1, revision: 6 }, kvs, ...rest }, null, 1);
const consul = (...rows) =>
  JSON.stringify(
    rows.map(([key, value, flags = 0]) => ({ key, flags, value: base64(value) })),
    null,
    "\t",
  );

const SAME_KEYS = {
  "a.json": ["json", '{\n  // greeting\n  "NAME": "café 東京",\n  "TEXT": "a\\nb",\n}\n'],
  "a.yml": ["yaml", "# greeting\nNAME: café 東京\nTEXT: |-\n  a\n  b\n"],
  "a.toml": ["toml", '# greeting\nNAME = "café 東京"\nTEXT = """\na\nb"""\n'],
  ".env.local": ["env", '# greeting\nexport NAME=café 東京 # note\nTEXT="a\nb"\n'],
  "a.jsonl": [
    "jsonl",
    '{"namespace":"tenant:a/b","key":"NAME","value":"café 東京"}\n\n{"namespace":"tenant:a/b","key":"TEXT","value":"a\\nb"}\n',
  ],
  "a.properties": ["properties", "! greeting\nNAME caf\\u00e9 \\\n   東京\nTEXT: a\\nb\n"],
  "a.ini": ["ini", "; greeting\nNAME = café 東京 ; note\nTEXT = a\n  b\n"],
  "a.csv": ["csv", 'key,value\nNAME,café 東京\nTEXT,"a\nb"\n'],
  "a.tsv": ["tsv", 'Value\tKey\ncafé 東京\tNAME\n"a\nb"\tTEXT\n'],
  "etcd.json": [
    "etcd",
    etcd([
      { key: base64("NAME"), value: base64("café 東京") },
      { key: base64("TEXT"), value: base64("a\nb") },
    ]),
  ],
  "consul.json": ["consul", consul(["NAME", "café 東京"], ["TEXT", "a\nb"])],
};
const WAYS_TO_SAVE = {
  clean: (text) => text,
  "with a byte-order mark": (text) => `\ufeff${text}`,
  "with CRLF": (text) => text.replaceAll("\n", "\r\n"),
  "with CR": (text) => text.replaceAll("\n", "\r"),
  "inside a Markdown fence": (text) => `\`\`\`text\n${text}\n\`\`\`\n`,
  "without a last line end": (text) => text.trimEnd(),
  "as UTF-16LE with CRLF": (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"),
  "as UTF-16BE": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  "as UTF-16 without a mark": (text) => Buffer.from(text, "utf16le"),
};

describe.each(Object.entries(SAME_KEYS))("%s", (name, [format, text]) => {
  test.each(Object.entries(WAYS_TO_SAVE))("gives the same keys when saved %s", (_, save) => {
    const file = read(name, save(text));
    expect(file.format).toBe(format);
    expect(file.json).toEqual({ NAME: '"café 東京"', TEXT: '"a\\nb"' });
  });
});

test("a file without a telling name is known by its content, unless that is ambiguous", () => {
  for (const [format, text] of Object.values(SAME_KEYS)) {
    if (!["toml", "properties", "ini", "tsv"].includes(format)) expect(read("-", text).format).toBe(format);
  }
  expect(read("-", "a = 1\n[b]\nc = 2").format).toBe("toml");
  expect(refusal("-", "# port\nport=80")).toStartWith("2: cannot tell the format; pass --format");
  expect(read("-", "port=80", { format: "env" }).json).toEqual({ port: '"80"' });
});

test("a legacy code page is refused with its line until it is named", () => {
  const bytes = Buffer.from("A=1\nB=café\n", "latin1");
  expect(refusal(".env", bytes)).toMatch(/^2: .*--encoding/);
  expect(read(".env", bytes, { encoding: "windows-1252" }).json.B).toBe('"café"');
});

test.each([
  ["a.json", '{"id": 12345678901234567890, "in": [{"x": 0.1234567890123456789012}], "__proto__": 1e400}'],
  ["a.yaml", "id: 12345678901234567890\nin:\n  - x: .1234567890123456789012\n__proto__: +1e400"],
  ["a.toml", "id = 12_345_678_901_234_567_890\nin = [{x = 0.1234567890123456789012}]\n__proto__ = 1e400"],
])("%s keeps every digit, and a key named __proto__", (name, text) => {
  const [id, nested, proto] = read(name, text).items.map(({ key, json }) => `${key}=${json}`);
  expect([id, nested]).toEqual(["id=12345678901234567890", 'in=[{"x":0.1234567890123456789012}]']);
  expect(proto).toBe("__proto__=1e400");
});

test("the JSON reader agrees with the built-in one on any value", () => {
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: "binary", maxDepth: 6 }), fc.nat(3), (value, indent) => {
      expect(read("a.json", JSON.stringify({ v: value }, null, indent)).json.v).toBe(JSON.stringify(value));
    }),
  );
});

test("YAML keeps names and dates as written, and follows anchors, merges and further documents", () => {
  const text = "007: 2024-01-02\n1.10: 0xff\nbase: &b {a: 1, b: 2}\nprod:\n  b: 3\n  <<: *b\n---\nno: no\nnone:\n---\n";
  const { json, warnings } = read("a.yaml", text);
  expect(json).toEqual({
    "007": '"2024-01-02"',
    "1.10": "255",
    base: '{"a":1,"b":2}',
    prod: '{"b":3,"a":1}',
    no: '"no"',
    none: "null",
  });
  expect(warnings).toEqual(["8: no is stored as text; write true or false for a boolean"]);
});

test("TOML keeps dates as written, and tells numbers from names and strings that look like them", () => {
  const text = `at = 1979-05-27 07:32:00-07:00 # 1
80 = { 1 = 2, 3 = [4, [07:32:00], "5 = 6"], 7 = '8' }
[[9.list]]
n = [
  -1.5, # ]
  0o17,
]`;
  expect(read("a.toml", text).json).toEqual({
    at: '"1979-05-27 07:32:00-07:00"',
    80: '{"1":2,"3":[4,["07:32:00"],"5 = 6"],"7":"8"}',
    9: '{"list":[{"n":[-1.5,15]}]}',
  });
});

test.each([
  ["a.json", '{"a": 1,\n"db": {\n"pool": {"max": [2]},\n"tls": {}}}'],
  ["a.yaml", "a: 1\ndb:\n  pool: {max: [2]}\n  tls: {}"],
  ["a.toml", "a = 1\n[db]\npool.max = [2]\ntls = {}"],
])("flattening %s gives each nested value its own key and line", (name, text) => {
  expect(read(name, text, { flatten: "/" }).items).toEqual([
    { line: 1, key: "a", json: "1" },
    { line: 3, key: "db/pool/max", json: "[2]" },
    { line: 4, key: "db/tls", json: "{}" },
  ]);
});

test(".env values stay strings and nothing in them is expanded", () => {
  const text = String.raw`PORT = 8080
ON=true
EMPTY=
NOTE= # nothing
COLOUR=#fff
URL=postgres://u:p@h/db?a=b#c
HOME_DIR=$HOME
  export  QUOTED="a \"b\" # c\n" # comment
LITERAL='C:\new "x"'
PORT=0080`;
  const { items, warnings } = read(".env", text);
  expect(Object.fromEntries(items.map(({ key, json }) => [key, JSON.parse(json)]))).toEqual({
    PORT: "0080",
    ON: "true",
    EMPTY: "",
    NOTE: "",
    COLOUR: "#fff",
    URL: "postgres://u:p@h/db?a=b#c",
    HOME_DIR: "$HOME",
    QUOTED: 'a \\"b\\" # c\n',
    LITERAL: 'C:\\new "x"',
  });
  expect(warnings).toEqual([
    expect.stringMatching(/^5: COLOUR keeps its #/),
    expect.stringMatching(/^6: URL keeps its #/),
    "10: PORT is also set on line 1; the later value is used",
  ]);
});

const valuesOf = (...file) => Object.fromEntries(read(...file).items.map(({ key, json }) => [key, JSON.parse(json)]));

test("quoted .env values are what dotenv reads in the whole file, or else the file is refused", () => {
  expect(valuesOf(".env", String.raw`LOGS="E:\tmp\build\"`)).toEqual({ LOGS: "E:\\tmp\\build\\" });
  const text = fc.array(fc.constantFrom(..."\\\\\\nrt$ #'\"`a\n"), { maxLength: 6 }).map((parts) => parts.join(""));
  let compared = 0;
  const agrees = (settings) => {
    const file = settings.map(([quote, value], at) => `K${at}=${quote}${value}${quote}\n`).join("");
    try {
      expect(valuesOf(".env", file)).toEqual(dotenv(file));
      compared++;
    } catch (error) {
      if (!(error instanceof FileError)) throw error;
    }
  };
  fc.assert(fc.property(fc.array(fc.tuple(fc.constantFrom(..."\"'`"), text), { maxLength: 3 }), agrees), runs(500));
  expect(compared).toBeGreaterThan(250);
});

test("a .properties file is read as Java reads it", () => {
  const text =
    'url = http://h/ #top \nname\\ a:"x"\nbare\n  # no \\\nsplit caf\\u00\\\n\t e9\npath=C:\\\\dir\\q\nk = = v';
  const expected = { url: "http://h/ #top ", "name a": '"x"', bare: "", split: "café", path: "C:\\dirq", k: "= v" };
  expect(valuesOf("a.properties", text)).toEqual(expected);
  expect(valuesOf("a.properties", Buffer.from("a=café", "latin1"))).toEqual({ a: "café" });
});

test("an INI file's sections are folders, and only a comment is cut off a value", () => {
  const text =
    'top=1\n[db] ; main\n\tsize = 5 ; note\n\ttint = #fa0\n\tdsn = a=1;b=2 # note\n\tq: " x ; y "\n[a.b]\nlist =\n  p>=1\n  q';
  const db = { "db/size": "5", "db/tint": "#fa0", "db/dsn": "a=1;b=2", "db/q": " x ; y " };
  expect(valuesOf("a.ini", text)).toEqual({ top: "1", ...db, "a.b/list": "\np>=1\nq" });
});

test.each([
  'key,value\nzip,0042\nsay,"a, ""b""; c"\nnone,\n',
  '\ufeff"Settings, 2026";;\r\n;;\r\n Key ;VALUE;\r\nzip;0042;\r\n;;\r\n\r\nsay;"a, ""b""; c";\r\nnone;;\r\n',
  'sep=|\nnote|key|value\nx|zip|0042\n|say|a, "b"; c\n|none|',
  'key, value\nzip, 0042\nsay, "a, ""b""; c"\nnone,\n',
])("a table gives the same text however it was saved (%#)", (text) => {
  expect(valuesOf("a.csv", text)).toEqual({ zip: "0042", say: 'a, "b"; c', none: "" });
});

test("etcd and Consul values are strings unless JSON is asked for", () => {
  const dump = etcd([
    { key: base64("/db"), value: base64('{"id":12345678901234567890}\n') },
    { key: base64("/name"), value: base64("plain"), lease: 7 },
    { key: base64("/empty") },
  ]);
  expect(read("d.json", dump).json["/db"]).toBe('"{\\"id\\":12345678901234567890}\\n"');
  const { json, items } = read("d.json", dump, { parseJson: true });
  expect(json).toEqual({ "/db": '{"id":12345678901234567890}', "/name": '"plain"', "/empty": '""' });
  expect(items.map(({ leased }) => leased)).toEqual([false, true, false]);
  expect(read("d.json", etcd(undefined))).toMatchObject({ format: "etcd", items: [] });
  expect(read("d.json", consul(["a", "1", 42])).warnings).toEqual(["2: the flags of a (42) are not imported"]);
});

const EXPORTED = '{"namespace":"tenant:a/b","key":"k","value":1}\n';
const ALIAS_BOMB = [
  "a0: &a0 [1]",
  ...Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`),
];

test.each([
  ["a missing comma", "a.json", '{\n"a": 1\n"b": 2}', /^3: expected "," or "}"/],
  ["bare text", "a.json", '{\n/* a\nb */ "a": yes}', /^3: expected a JSON value.*found yes/],
  ["a name set twice", "a.json", '{"a": {\n"b": 1,\n"b": 2}}', /^3: "b" is already set on line 2/],
  ["a bad escape", "a.json", '{\n"a": "C:\\dir"}', /^2: .*bad escape/],
  ["a cut-off end", "a.json", '{\n"a": [1,\n2', /^2: .*never closed/],
  ["a list", "a.json", "\n[1]", /^2: .*holds a list/],
  ["two objects", "a.json", '{"a":1}\n{"b":2}', /^2: a second JSON value/],
  ["endless nesting", "a.json", "[".repeat(100_000), /^1: .*nested too deeply/],
  ["a broken line", "a.jsonl", `${EXPORTED}{"key":"b",\n${EXPORTED}`, /^2: .*never closed/],
  ["no value", "a.jsonl", `${EXPORTED}{"key":"b"}`, /^2: .*"value" is missing/],
  ["an unknown field", "a.jsonl", `${EXPORTED}{"key":"b","value":1,"ttl":5}`, /^2: unknown field "ttl"/],
  ["an expiry in seconds", "a.jsonl", '{"key":"b","value":1,"expiresAt":1790000000}', /^1: .*milliseconds/],
  ["a tab for indentation", "a.yaml", "a: 1\nb:\n\tc: 2", /^3: Tabs/],
  ["a name set twice", "a.yaml", "a: 1\nb: 2\na: 3", /^3: "a" is already set on line 1/],
  ["a leading zero", "a.yaml", "a: 1\nzip: 01234", /^2: 01234 could be text, octal or decimal/],
  ["a no-break space for indentation", "a.yaml", "a:\n\u00a0\u00a0b: 2", /^2: .*no-break space/],
  ["a no-break space after a name", "a.yaml", "a:\n  b:\u00a02", /^2: .*no-break space/],
  ["a no-break space", "a.toml", "a = 1\nb =\u00a02", /^2: .*no-break space/],
  ["infinity", "a.yaml", "a: 1\nb: .inf", /^2: JSON has no number like .inf/],
  ["an unknown tag", "a.yaml", "a: 1\nb: !Ref c", /^2: .*!Ref/],
  ["a template", "a.yaml", "a: 1\nb: {{ c }}", /^2: a name must be text/],
  ["an alias of itself", "a.yaml", "a: 1\nb: &b [*b]", /^2: .*nested too deeply/],
  ["aliases without end", "a.yaml", ALIAS_BOMB.join("\n"), /^\d: aliases expand/],
  ["bare text", "a.toml", 'a = """\n\n"""\n\nb = hello\nc = 1', /^5: Strings must be quoted/],
  ["a name set twice", "a.toml", "[t]\na = 1\n# again\na = 2\nb = 3", /^4: Cannot redefine key/],
  ["not-a-number", "a.toml", "a = [\n1,\nnan]", /^3: JSON has no number like nan/],
  ["an impossible date", "a.toml", "a = 1\nb = 2024-13-45", /^2: /],
  ["an open list", "a.toml", "a = 1\nb = [1,\nc = 2", /^2: /],
  ["a line without =", ".env", 'A="1\n2"\nsecret', /^3: expected NAME=value, or a comment that starts with #$/],
  ["an open quote", ".env", "A=1\nB='x\nC=2", /^2: .*no closing '/],
  ["a quote closed by the next value", ".env", 'A="x\nB="y"', /^1: .*is a quote missing/],
  ["binary data", ".env", "A=1\nB=\0\n", /^2: this is binary data/],
  ["keys left out", "etcd.json", etcd([], { more: true }), /^7: .*--limit/],
  ["a binary key", "etcd.json", etcd([{ key: "/w==", value: "YQ==" }]), /^7: a key is binary/],
  ["keys only", "etcd.json", etcd([{ key: base64("a") }, { key: base64("b") }]), /^7: .*--keys-only/],
  ["only a count", "etcd.json", etcd(undefined, { count: 2 }), /--count-only/],
  ["a short escape", "a.properties", "a=1\nb=C:\\users", /^2: .*four hexadecimal digits/],
  ["a bare name", "a.ini", "[a]\nflag\n", /^2: expected name = value/],
  ["a setting that is indented further", "a.ini", "[a]\nx = 1\n  y = 2\n", /^3: .*could be new/],
  ["text after a closing quote", "a.csv", 'key,value\na,"p""q" \n', /^2: .*after its closing quote/],
  ["an open section", "a.ini", "a=1\n[b\n", /^2: expected \[section\]/],
  ["no header", "a.csv", "a,1\nb,2\n", /^1: .*"key" and "value"/],
  ["an unquoted delimiter", "a.csv", 'Title\nkey,value\na,"1\n2"\nb,1,5\n', /^5: .*in quotes/],
  ["an open quote", "a.csv", 'key,value\na,1\nb,"2\nc,3\n', /^3: .*never closed/],
  ["a row cut short", "a.csv", "key,value\na\n", /^2: this row has no value/],
  ["a column twice", "a.csv", "key,value,Value\na,1,2\n", /^1: .*two columns/],
  ["bad base64", "consul.json", '[\n{"key":"k","flags":0,"value":"a b!"}]', /^2: .*not base64/],
])("%s in %s is refused with its line", (_, name, text, expected) => {
  expect(refusal(name, text)).toMatch(expected);
});
