/** Sends HTTP requests, and holds every response against the node's own OpenAPI document. */
import { Ajv2020, type ValidateFunction } from "ajv/dist/2020.js";
import { API_KEY } from "./local-cluster.ts";

const SAFE_INTEGER = { minimum: Number.MIN_SAFE_INTEGER, maximum: Number.MAX_SAFE_INTEGER };

/** The document leaves room for later fields, and bounds integers in words. Today's responses are held to both. */
function tighten(_name: string, schema) {
  if ([schema?.type].flat().includes("object") && schema.properties) return { additionalProperties: false, ...schema };
  return schema?.format === "int64" ? { ...SAFE_INTEGER, ...schema } : schema;
}

export class OpenApi {
  readonly document;
  readonly #ajv = new Ajv2020({ strict: false, validateFormats: false, validateSchema: false });
  readonly #validators = new Map<object, ValidateFunction>();

  constructor(text: string) {
    this.document = JSON.parse(text, tighten);
  }

  static async of(url: string): Promise<OpenApi> {
    return new OpenApi(await (await fetch(`${url}/api/v1/openapi.json`)).text());
  }

  /** For a schema of the document, which may refer to its components. */
  validator(schema: object): ValidateFunction {
    const { components } = this.document;
    return this.#validators.getOrInsertComputed(schema, () => this.#ajv.compile({ ...schema, components }));
  }

  /** What a part of the document refers to, or else the part itself. */
  resolve(part) {
    const steps = part?.$ref?.split("/").slice(1);
    return steps ? steps.reduce((parent, step) => parent?.[step], this.document) : part;
  }

  /** Throws unless the document describes this response. */
  check(method: string, url: URL, response: Response, body: unknown): void {
    const what = `${response.status} to ${method} ${url.pathname.slice(0, 200)}`;
    const fits = (path: string) =>
      new RegExp(`^${path.replace("{key}", ".*").replaceAll(/\{\w+\}/g, "[^/]+")}$`).test(url.pathname);
    const route = this.document.paths[Object.keys(this.document.paths).find(fits)]?.[method.toLowerCase()];
    const described = this.resolve(route?.responses[response.status]);
    if (!described && response.status < 400 && response.status !== 307) throw new Error(`${what} is not described`);
    if (response.status === 304) return;
    const type = response.headers.get("content-type");
    const content = described?.content ?? { "application/json": { schema: this.document.components.schemas.Error } };
    if (!content[type]) throw new Error(`${what} has the type ${type}, which is not described`);
    if (type !== "application/json" || (response.ok && url.searchParams.has("raw"))) return;
    const validate = this.validator(content[type].schema);
    if (!validate(body)) throw new Error(`${what} does not fit: ${this.#ajv.errorsText(validate.errors)}`);
  }
}

export class Rest {
  readonly url: string;
  readonly #openApi: OpenApi;
  readonly #key: string | null;

  /** A null key sends no credential. */
  constructor(url: string, openApi: OpenApi, key: string | null = API_KEY) {
    this.url = url;
    this.#openApi = openApi;
    this.#key = key;
  }

  /** `path` is under /api/v1, but for /metrics. Text, bytes and streams are sent as they are. */
  async request(method: string, path: string, sent?: unknown, headers: Record<string, string> = {}) {
    const url = new URL(this.url + (path === "/metrics" ? path : `/api/v1${path}`));
    const asItIs = typeof sent === "string" || sent instanceof Uint8Array || sent instanceof ReadableStream;
    const response = await fetch(url, {
      method,
      headers: { ...(this.#key !== null && { authorization: `Bearer ${this.#key}` }), ...headers },
      body: asItIs ? sent : JSON.stringify(sent),
      redirect: "manual",
    });
    const text = await response.text();
    const body = response.headers.get("content-type") === "application/json" ? JSON.parse(text) : undefined;
    this.#openApi.check(method, url, response, body);
    return { status: response.status, headers: response.headers, text, body };
  }
}
