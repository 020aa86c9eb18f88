/** JSON that stays text, so that its numbers stay exact and it is never parsed on the way out. */
export class JsonText {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** Where to cut a text at about this place, so that no character is split. */
export function cutAt(text: string, place: number): number {
  if (place >= text.length) return text.length;
  return (text.codePointAt(place - 1) ?? 0) > 0xffff ? place - 1 : place;
}

/** Like JSON.stringify for plain data, but splices each JsonText in as it is. */
export function toJson(value: unknown): string {
  if (typeof value !== "object" || value === null) return JSON.stringify(value) ?? "null";
  if (value instanceof JsonText) return value.text;
  if (Array.isArray(value)) return `[${value.map(toJson).join(",")}]`;
  let members = "";
  for (const [name, member] of Object.entries(value)) {
    if (member !== undefined) members += `${members && ","}${JSON.stringify(name)}:${toJson(member)}`;
  }
  return `{${members}}`;
}
