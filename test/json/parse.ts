/** Parses a request in one go. */
import { RequestParser } from "../../src/json/request.ts";

export function parseRequest(text) {
  const parser = new RequestParser(text);
  while (!parser.advance());
  return parser.result;
}
