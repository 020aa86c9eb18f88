/** Reads a request's body, within the limit on its size, as a JSON object. */
import { ApiError, invalid, messageOf, tooLarge } from "../../errors.ts";
import { RequestParser } from "../../json/request.ts";
import { LIMITS } from "../../limits.ts";
import { decodeText } from "../decode-text.ts";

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

/** Gives a function that parses one slice, and returns the body once it has all of it. An empty body is an empty object. */
export function bodyParser(bytes: Uint8Array, contentType: string | null): () => Params | undefined {
  let parser: RequestParser | undefined;
  return () => {
    if (!parser) {
      const text = bytes.length === 0 ? "" : decodeText(bytes, contentType);
      if (text.trim() === "") return {};
      parser = new RequestParser(text);
    }
    try {
      if (!parser.advance()) return undefined;
    } catch (error) {
      if (error instanceof ApiError) throw error;
      throw invalid(
        `The body is not JSON (${messageOf(error).slice(0, 200)}). Send an object, such as {"value": "dark"}.`,
      );
    }
    const body = parser.result;
    if (typeof body === "object" && body !== null && !Array.isArray(body)) return body as Params;
    throw invalid('The body must be a JSON object, such as {"value": "dark"}.');
  };
}
