/** RFC 7396 on parsed values, as plainly as it can be put. */
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export function merged(target, patch) {
  if (!isObject(patch)) return patch;
  const members = new Map(isObject(target) ? Object.entries(target) : []);
  for (const [name, value] of Object.entries(patch)) {
    if (value === null) members.delete(name);
    else members.set(name, merged(members.get(name), value));
  }
  return Object.fromEntries(members);
}
