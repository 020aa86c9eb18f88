/** Reads a request's body, within the limit on its size, as the params of a call. */
import { jsonOfBytes } from "../../client/bytes.ts";
import { ApiError, invalid, messageOf, tooLarge } from "../../errors.ts";
import { RequestParser, SentJson, ValueParser } from "../../json/request.ts";
import { LIMITS } from "../../limits.ts";
import { decodeText } from "../decode-text.ts";
import { looksLikeGzip } from "./gzip.ts";
import { addParam, type Endpoint } from "./router.ts";

const MERGE_PATCH = /^\s*application\/merge-patch\+json\s*(;|$)/i;

/** `hold` is told of bytes before they are kept, and may refuse them with an ApiError. */
export async function readBytes(request: Request, hold: (bytes: number) => void): Promise<Uint8Array> {
  const length = request.headers.get("content-length");
  if (Number(length) > LIMITS.requestBytes) throw tooLarge("The request", LIMITS.requestBytes);
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    if (length !== null) {
      hold(Number(length));
      return await request.bytes();
    }
    for await (const chunk of request.body ?? []) {
      size += chunk.length;
      if (size > LIMITS.requestBytes) break;
      hold(chunk.length);
      chunks.push(chunk);
    }
  } catch (error) {
    throw error instanceof ApiError ? error : invalid("The request's body was cut short.");
  }
  if (size > LIMITS.requestBytes) throw tooLarge("The request", LIMITS.requestBytes);
  return Buffer.concat(chunks);
}

type Params = Record<string, unknown>;

/** Parses one slice, and gives the params once it has all of them. */
type Parse = () => Params | undefined;

/** The params are those of the body, and `fromUrl`, which may say that the body is only the value. */
export function bodyParser(bytes: Uint8Array, contentType: string | null, endpoint: Endpoint, fromUrl: Params): Parse {
  const withUrl =
    (parse: Parse): Parse =>
    () => {
      const params = parse();
      if (params) for (const name in fromUrl) addParam(params, name, fromUrl[name]);
      return params;
    };
  const { bare } = endpoint.route;
  if (bare && fromUrl.format === "bytes") return withUrl(() => ({ value: valueOfBytes(bytes) }));
  // The body's form cannot be told from a flag that is misspelled, so the flag is what the answer complains of.
  if (bare && (typeof fromUrl.raw === "string" || (fromUrl.format ?? "json") !== "json"))
    return withUrl(() => ({ value: new SentJson("null", 0) }));
  if (looksLikeGzip(bytes))
    throw invalid("The body is packed with gzip. Pack it once, and send Content-Encoding: gzip.");
  const text = bytes.length === 0 ? "" : decodeText(bytes, contentType);
  if (bare && fromUrl.raw === true) return withUrl(bareValue(text));
  // Generated clients send null for a body that is left out.
  const fields = withUrl(objectOfFields(!bare && text === "null" ? "" : text));
  if (!bare || fromUrl.raw === false || !MERGE_PATCH.test(contentType ?? "")) return fields;
  return fieldsOrElse(fields, withUrl(bareValue(text)), endpoint);
}

/** An empty body is an empty object. */
function objectOfFields(text: string): Parse {
  if (text.trim() === "") return () => ({});
  const parser = new RequestParser(text);
  return () => {
    if (!advance(parser, 'Send an object, such as {"value": "dark"}.')) return undefined;
    const body = parser.result;
    if (typeof body === "object" && body !== null && !Array.isArray(body)) return body as Params;
    throw invalid('The body must be a JSON object, such as {"value": "dark"}.');
  };
}

function bareValue(text: string): Parse {
  const parser = new ValueParser(text);
  const remedy = "Send one JSON value, or send any bytes with format=bytes.";
  return () => (advance(parser, remedy) ? { value: parser.result } : undefined);
}

/** Release 1.0.0 reads a merge patch from the `value` of a body. Whatever it accepts keeps that meaning. */
function fieldsOrElse(fields: Parse, bare: Parse, { operation }: Endpoint): Parse {
  let isBare = false;
  return () => {
    if (isBare) return bare();
    try {
      const params = fields();
      if (!params) return undefined;
      if (!("raw" in params || "format" in params) && operation.params.safeParse(params).success) return params;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
    }
    isBare = true;
    return undefined;
  };
}

function advance(parser: { advance(): boolean }, remedy: string): boolean {
  try {
    return parser.advance();
  } catch (error) {
    if (error instanceof ApiError) throw error;
    throw invalid(`The body is not JSON (${messageOf(error).slice(0, 200)}). ${remedy}`);
  }
}

function valueOfBytes(bytes: Uint8Array): SentJson {
  const json = bytes.length > LIMITS.valueBytes ? undefined : jsonOfBytes(bytes);
  if (json !== undefined && Buffer.byteLength(json) <= LIMITS.valueBytes) return new SentJson(json, 1);
  throw tooLarge("The value, as a JSON string or in base64,", LIMITS.valueBytes);
}
