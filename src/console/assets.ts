/** Serves the web console from text that is embedded in the program, so that it needs no build step and no files. */
import icon from "./icon.svg" with { type: "text" };
import page from "./index.html" with { type: "text" };
import { SCRIPTS } from "./scripts.ts";
import baseStyle from "./styles/base.css" with { type: "text" };
import collectionsStyle from "./styles/collections.css" with { type: "text" };
import keysStyle from "./styles/keys.css" with { type: "text" };
import pagesStyle from "./styles/pages.css" with { type: "text" };
import plotsStyle from "./styles/plots.css" with { type: "text" };
import widgetsStyle from "./styles/widgets.css" with { type: "text" };

const SOURCES = "/console/src/";

/** With Trusted Types on and no policy allowed, the browser itself refuses to turn a string into markup. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

/** Gives undefined for a path that is not the console's. Nothing here is secret, so nothing needs a credential. */
export function consoleResponse(pathname: string): Response | undefined {
  if (pathname === "/") return asset(page, "text/html");
  if (pathname === "/console/icon.svg") return asset(icon, "image/svg+xml");
  if (pathname === "/console/style.css")
    return asset([baseStyle, widgetsStyle, pagesStyle, keysStyle, plotsStyle, collectionsStyle].join("\n"), "text/css");
  const source = pathname.startsWith(SOURCES) ? SCRIPTS.get(pathname.slice(SOURCES.length)) : undefined;
  if (source === undefined) return undefined;
  return asset(new Bun.Transpiler({ loader: "ts", target: "browser" }).transformSync(source), "text/javascript");
}

function asset(body: string, type: string): Response {
  return new Response(body, {
    headers: {
      "content-type": `${type}; charset=utf-8`,
      "content-security-policy": CONTENT_SECURITY_POLICY,
      "x-content-type-options": "nosniff",
      "referrer-policy": "no-referrer",
      "cross-origin-opener-policy": "same-origin",
      // After an upgrade, a browser must not go on using the scripts of the release before.
      "cache-control": "no-cache",
    },
  });
}
