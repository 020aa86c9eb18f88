/** Wraps JSON text that the client sends or returns without changing it. */
import { invalid, messageOf } from "./errors.ts";

/**
 * Give one anywhere in a value to send exact text, or pass the class as `schema` to read values as text.
 * A fraction that a `number` cannot hold exactly also arrives as one.
 */
export class RawJson {
  readonly text: string;

  constructor(text: string) {
    // Text that is not one whole value could add fields to the request around it.
    try {
      JSON.parse(text);
    } catch (error) {
      throw invalid(`RawJson needs one JSON value: ${messageOf(error)}`);
    }
    this.text = text;
  }

  static parse(value: unknown): RawJson {
    if (value instanceof RawJson) return value;
    throw invalid("RawJson.parse takes a RawJson. To wrap JSON text, use new RawJson(text).");
  }

  toString(): string {
    return this.text;
  }
}
