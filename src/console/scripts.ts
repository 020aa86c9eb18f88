/**
 * The source of each module that runs in the browser. The `?text` keeps the compiler from checking them against the
 * server's globals: they have a tsconfig.json of their own.
 */
import address from "./app/address.ts?text" with { type: "text" };
import api from "./app/api.ts?text" with { type: "text" };
import changesPage from "./app/changes-page.ts?text" with { type: "text" };
import clusterPage from "./app/cluster-page.ts?text" with { type: "text" };
import context from "./app/context.ts?text" with { type: "text" };
import dialog from "./app/dialog.ts?text" with { type: "text" };
import dom from "./app/dom.ts?text" with { type: "text" };
import format from "./app/format.ts?text" with { type: "text" };
import forms from "./app/forms.ts?text" with { type: "text" };
import icons from "./app/icons.ts?text" with { type: "text" };
import json from "./app/json.ts?text" with { type: "text" };
import keyHistory from "./app/key-history.ts?text" with { type: "text" };
import keyPane from "./app/key-pane.ts?text" with { type: "text" };
import keysPage from "./app/keys-page.ts?text" with { type: "text" };
import kindsPage from "./app/kinds-page.ts?text" with { type: "text" };
import leasesPage from "./app/leases-page.ts?text" with { type: "text" };
import live from "./app/live.ts?text" with { type: "text" };
import main from "./app/main.ts?text" with { type: "text" };
import pagedList from "./app/paged-list.ts?text" with { type: "text" };
import shell from "./app/shell.ts?text" with { type: "text" };
import tenantsPage from "./app/tenants-page.ts?text" with { type: "text" };
import theme from "./app/theme.ts?text" with { type: "text" };
import tokensPage from "./app/tokens-page.ts?text" with { type: "text" };
import widgets from "./app/widgets.ts?text" with { type: "text" };

export const SCRIPTS: ReadonlyMap<string, string> = new Map([
  ["/console/address.ts", address],
  ["/console/api.ts", api],
  ["/console/changes-page.ts", changesPage],
  ["/console/cluster-page.ts", clusterPage],
  ["/console/context.ts", context],
  ["/console/dialog.ts", dialog],
  ["/console/dom.ts", dom],
  ["/console/format.ts", format],
  ["/console/forms.ts", forms],
  ["/console/icons.ts", icons],
  ["/console/json.ts", json],
  ["/console/key-history.ts", keyHistory],
  ["/console/key-pane.ts", keyPane],
  ["/console/keys-page.ts", keysPage],
  ["/console/kinds-page.ts", kindsPage],
  ["/console/leases-page.ts", leasesPage],
  ["/console/live.ts", live],
  ["/console/main.ts", main],
  ["/console/paged-list.ts", pagedList],
  ["/console/shell.ts", shell],
  ["/console/tenants-page.ts", tenantsPage],
  ["/console/theme.ts", theme],
  ["/console/tokens-page.ts", tokensPage],
  ["/console/widgets.ts", widgets],
]);
