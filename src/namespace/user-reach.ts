/** The namespaces that a user's token reaches. The console asks too, to offer only what will be allowed. */

/** Whether a user of the namespace's tenant may read it, or also write it. */
export function userReaches(user: string, namespace: string, access: "read" | "write"): boolean {
  const [, first, second] = namespace.split("/", 3);
  if (first === `user:${user}`) return true;
  if (first === "sessions" || first === "projects") return second !== undefined;
  return first === "settings" && second === undefined && access === "read";
}
