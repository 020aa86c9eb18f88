/**
 * The source of each module that runs in the browser, by its path under src/. The `?text` keeps the compiler from checking
 * them against the server's globals: they have a tsconfig.json of their own.
 */

import batches from "../bulk/batches.ts?text" with { type: "text" };
import differences from "../bulk/differences.ts?text" with { type: "text" };
import readMany from "../bulk/read-many.ts?text" with { type: "text" };
import rollback from "../bulk/rollback.ts?text" with { type: "text" };
import errors from "../client/errors.ts?text" with { type: "text" };
import jsonReader from "../client/json-reader.ts?text" with { type: "text" };
import jsonWriter from "../client/json-writer.ts?text" with { type: "text" };
import naming from "../client/naming.ts?text" with { type: "text" };
import rawJson from "../client/raw-json.ts?text" with { type: "text" };
import duration from "../duration.ts?text" with { type: "text" };
import limits from "../limits.ts?text" with { type: "text" };
import pattern from "../namespace/pattern.ts?text" with { type: "text" };
import userReach from "../namespace/user-reach.ts?text" with { type: "text" };
import plural from "../plural.ts?text" with { type: "text" };
import activityPlots from "./app/activity-plots.ts?text" with { type: "text" };
import address from "./app/address.ts?text" with { type: "text" };
import api from "./app/api.ts?text" with { type: "text" };
import axes from "./app/axes.ts?text" with { type: "text" };
import changesPage from "./app/changes-page.ts?text" with { type: "text" };
import clusterPage from "./app/cluster-page.ts?text" with { type: "text" };
import collectionPage from "./app/collection-page.ts?text" with { type: "text" };
import collectionSettings from "./app/collection-settings.ts?text" with { type: "text" };
import context from "./app/context.ts?text" with { type: "text" };
import dialog from "./app/dialog.ts?text" with { type: "text" };
import diff from "./app/diff.ts?text" with { type: "text" };
import dom from "./app/dom.ts?text" with { type: "text" };
import format from "./app/format.ts?text" with { type: "text" };
import forms from "./app/forms.ts?text" with { type: "text" };
import icons from "./app/icons.ts?text" with { type: "text" };
import json from "./app/json.ts?text" with { type: "text" };
import keyHistory from "./app/key-history.ts?text" with { type: "text" };
import keyLinks from "./app/key-links.ts?text" with { type: "text" };
import keyPane from "./app/key-pane.ts?text" with { type: "text" };
import keyView from "./app/key-view.ts?text" with { type: "text" };
import keysPage from "./app/keys-page.ts?text" with { type: "text" };
import kindsPage from "./app/kinds-page.ts?text" with { type: "text" };
import labels from "./app/labels.ts?text" with { type: "text" };
import leaseWidgets from "./app/lease-widgets.ts?text" with { type: "text" };
import leasesPage from "./app/leases-page.ts?text" with { type: "text" };
import lineEdits from "./app/line-edits.ts?text" with { type: "text" };
import live from "./app/live.ts?text" with { type: "text" };
import locksPage from "./app/locks-page.ts?text" with { type: "text" };
import main from "./app/main.ts?text" with { type: "text" };
import modesPage from "./app/modes-page.ts?text" with { type: "text" };
import pagedList from "./app/paged-list.ts?text" with { type: "text" };
import past from "./app/past.ts?text" with { type: "text" };
import payloads from "./app/payloads.ts?text" with { type: "text" };
import place from "./app/place.ts?text" with { type: "text" };
import plot from "./app/plot.ts?text" with { type: "text" };
import queueMessages from "./app/queue-messages.ts?text" with { type: "text" };
import queuesPage from "./app/queues-page.ts?text" with { type: "text" };
import rollbackDialog from "./app/rollback-dialog.ts?text" with { type: "text" };
import seriesPage from "./app/series-page.ts?text" with { type: "text" };
import seriesPlot from "./app/series-plot.ts?text" with { type: "text" };
import seriesQuery from "./app/series-query.ts?text" with { type: "text" };
import shardsPage from "./app/shards-page.ts?text" with { type: "text" };
import shell from "./app/shell.ts?text" with { type: "text" };
import streamTail from "./app/stream-tail.ts?text" with { type: "text" };
import streamsPage from "./app/streams-page.ts?text" with { type: "text" };
import tenantsPage from "./app/tenants-page.ts?text" with { type: "text" };
import theme from "./app/theme.ts?text" with { type: "text" };
import tokensPage from "./app/tokens-page.ts?text" with { type: "text" };
import widgets from "./app/widgets.ts?text" with { type: "text" };

export const SCRIPTS: ReadonlyMap<string, string> = new Map([
  ["console/app/activity-plots.ts", activityPlots],
  ["console/app/address.ts", address],
  ["console/app/api.ts", api],
  ["console/app/axes.ts", axes],
  ["console/app/changes-page.ts", changesPage],
  ["console/app/cluster-page.ts", clusterPage],
  ["console/app/collection-page.ts", collectionPage],
  ["console/app/collection-settings.ts", collectionSettings],
  ["console/app/context.ts", context],
  ["console/app/dialog.ts", dialog],
  ["console/app/diff.ts", diff],
  ["console/app/dom.ts", dom],
  ["console/app/format.ts", format],
  ["console/app/forms.ts", forms],
  ["console/app/icons.ts", icons],
  ["console/app/json.ts", json],
  ["console/app/key-history.ts", keyHistory],
  ["console/app/key-links.ts", keyLinks],
  ["console/app/key-pane.ts", keyPane],
  ["console/app/key-view.ts", keyView],
  ["console/app/keys-page.ts", keysPage],
  ["console/app/kinds-page.ts", kindsPage],
  ["console/app/labels.ts", labels],
  ["console/app/lease-widgets.ts", leaseWidgets],
  ["console/app/leases-page.ts", leasesPage],
  ["console/app/line-edits.ts", lineEdits],
  ["console/app/live.ts", live],
  ["console/app/locks-page.ts", locksPage],
  ["console/app/modes-page.ts", modesPage],
  ["console/app/main.ts", main],
  ["console/app/paged-list.ts", pagedList],
  ["console/app/past.ts", past],
  ["console/app/payloads.ts", payloads],
  ["console/app/place.ts", place],
  ["console/app/plot.ts", plot],
  ["console/app/queue-messages.ts", queueMessages],
  ["console/app/queues-page.ts", queuesPage],
  ["console/app/rollback-dialog.ts", rollbackDialog],
  ["console/app/series-page.ts", seriesPage],
  ["console/app/series-plot.ts", seriesPlot],
  ["console/app/series-query.ts", seriesQuery],
  ["console/app/shards-page.ts", shardsPage],
  ["console/app/shell.ts", shell],
  ["console/app/stream-tail.ts", streamTail],
  ["console/app/streams-page.ts", streamsPage],
  ["console/app/tenants-page.ts", tenantsPage],
  ["console/app/theme.ts", theme],
  ["console/app/tokens-page.ts", tokensPage],
  ["console/app/widgets.ts", widgets],
  ["bulk/batches.ts", batches],
  ["bulk/differences.ts", differences],
  ["bulk/read-many.ts", readMany],
  ["bulk/rollback.ts", rollback],
  ["client/errors.ts", errors],
  ["client/json-reader.ts", jsonReader],
  ["client/json-writer.ts", jsonWriter],
  ["client/naming.ts", naming],
  ["client/raw-json.ts", rawJson],
  ["duration.ts", duration],
  ["limits.ts", limits],
  ["namespace/pattern.ts", pattern],
  ["namespace/user-reach.ts", userReach],
  ["plural.ts", plural],
]);
