/**
 * A stream's latest records, newest first. The rows are always consecutive records. If more arrive between two looks
 * than are shown, the tail jumps to the end and does not read those between, so its cost does not grow with the rate.
 */
import { navigate } from "./address.ts";
import { hasCode, type Query } from "./api.ts";
import type { Chosen, Contents } from "./collection-page.ts";
import { type Child, h, render } from "./dom.ts";
import { form, input } from "./forms.ts";
import { preview } from "./json.ts";
import { headersOf, showPayload, valueButton } from "./payloads.ts";
import type { Result, StreamInfo } from "./types.ts";
import { button, code, empty, muted, notice, table, time } from "./widgets.ts";

const ROWS_PER_READ = 100;
const MOST_ROWS = 300;
/** About how much one look reads, going by the stream's average record. */
const BYTES_PER_READ = 2 * 1024 * 1024;

type StreamRecord = Result<"stream/read">["records"][number];

/** A record, with only the start of its value and headers. */
interface Row extends Pick<StreamRecord, "offset" | "timestamp" | "key"> {
  value: string;
  headers: string;
}

export class StreamTail implements Contents<StreamInfo> {
  readonly element: HTMLElement;
  readonly #chosen: Chosen;
  readonly #state = h("div", { class: "row" });
  readonly #wanted = input({ type: "number", min: 1, required: true, placeholder: "Offset", "aria-label": "Offset" });
  readonly #list = h("div", { class: "stack" });
  #stream: StreamInfo | undefined;
  #rows: Row[] = [];
  #isPaused = false;
  /** The offset that the address names, at which the rows begin. */
  #pinned: number | undefined;
  #isJumping = false;
  /** Goes up whenever the user asks for other rows, so that a read from before is dropped. */
  #turn = 0;
  /** Sums up what has been drawn, so that a stream at rest costs no drawing. */
  #drawn = "";

  constructor(chosen: Chosen) {
    this.#chosen = chosen;
    const goTo = form("row", () => this.#goTo(this.#wanted.value), this.#wanted, h("button", {}, "Go to"));
    const toolbar = h("div", { class: "row toolbar" }, this.#state, goTo);
    this.element = h("section", { class: "card tail", "aria-label": "Tail" }, toolbar, this.#list);
  }

  readonly showParams = (params: URLSearchParams): void => {
    const offset = Number(params.get("offset"));
    this.#pinned = Number.isSafeInteger(offset) && offset > 0 ? offset : undefined;
    this.#wanted.value = String(this.#pinned ?? "");
    this.#rows = [];
    this.#setPaused(this.#pinned !== undefined);
  };

  async update(stream: StreamInfo): Promise<void> {
    const { firstOffset, lastOffset } = stream;
    this.#stream = stream;
    if (!this.#isPaused) await this.#follow(stream);
    else if (this.#pinned && this.#rows.length === 0)
      await this.#extend(firstOffset - 1, Math.min(this.#pinned, lastOffset));
    this.#draw();
  }

  async #follow({ firstOffset, lastOffset }: StreamInfo): Promise<void> {
    const turn = this.#turn;
    const kept = this.#rows.filter(({ offset }) => offset >= firstOffset && offset <= lastOffset);
    const newest = kept[0]?.offset;
    // A short stream that is written quickly may drop these before they are read. Its oldest are then newer still.
    const fresh =
      (await this.#readBack(newest ?? firstOffset - 1, lastOffset)) ??
      rowsOf(await this.#read({ limit: ROWS_PER_READ }));
    if (turn !== this.#turn) return;
    const joins = fresh.length === 0 || fresh.at(-1)?.offset === (newest ?? 0) + 1;
    if (fresh.length > 0) this.#isJumping = !joins && newest !== undefined;
    this.#rows = [...fresh, ...(joins ? kept : [])].slice(0, ROWS_PER_READ);
  }

  /** Adds older rows, and lets the newest go if there are too many. */
  async #extend(after: number, through: number): Promise<void> {
    const turn = this.#turn;
    const older = await this.#readBack(after, through);
    if (older && turn === this.#turn) this.#rows = [...this.#rows, ...older].slice(-MOST_ROWS);
  }

  /** The last records of a range, as many as one answer holds. Null if they have been trimmed meanwhile. */
  async #readBack(after: number, through: number): Promise<Row[] | null> {
    const { records = 0, bytes = 0 } = this.#stream ?? {};
    let limit = Math.min(through - after, ROWS_PER_READ, Math.ceil((BYTES_PER_READ * records) / (bytes || 1)));
    try {
      while (limit > 0) {
        const found = await this.#read({ after: through - limit, limit });
        if (found.length === limit) return rowsOf(found);
        limit = Math.min(found.length, Math.floor(limit / 2));
      }
      return [];
    } catch (error) {
      if (hasCode(error, "history_gone")) return null;
      throw error;
    }
  }

  async #read(query: Query): Promise<StreamRecord[]> {
    const { api, path, signal } = this.#chosen;
    return (await api.get<Result<"stream/read">>(`${path}/records`, query, signal)).records;
  }

  #goTo(offset?: string): void {
    const { namespace, name } = this.#chosen;
    navigate("streams", { namespace, name, offset });
  }

  #setPaused(isPaused: boolean): void {
    this.#turn++;
    this.#isPaused = isPaused;
    this.#isJumping = false;
    this.#drawState();
  }

  readonly #complain = (error: Error): void =>
    this.#chosen.announce(hasCode(error, "history_gone") ? "That record is no longer kept." : error.message, "bad");

  async #showOlder(after: number, through: number): Promise<void> {
    this.#setPaused(true);
    await this.#extend(after, through).catch(this.#complain);
    this.#draw();
  }

  async #open(offset: number): Promise<void> {
    const [record] = (await this.#read({ after: offset - 1, limit: 1 }).catch(this.#complain)) ?? [];
    if (record) showPayload(`Record ${offset}`, record, { Time: time(record.timestamp) });
  }

  #drawState(): void {
    const isPaused = this.#isPaused;
    const toggle = (): void => (this.#pinned ? this.#goTo() : this.#setPaused(!isPaused));
    render(
      this.#state,
      h("span", { class: `dot ${isPaused ? "warn" : "good"}` }, isPaused ? "Paused" : "Live"),
      button(isPaused ? "Resume" : "Pause", toggle),
      this.#isJumping && muted("It skipped ahead to keep up. Show older leads through every record."),
    );
  }

  #draw(): void {
    if (!this.#stream) return;
    const { firstOffset, records } = this.#stream;
    const oldest = this.#rows.at(-1)?.offset;
    const drawn = [this.#turn, firstOffset, records === 0, this.#rows[0]?.offset, oldest].join();
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    const isTrimmed = this.#isPaused && (oldest ?? this.#pinned ?? firstOffset) < firstOffset;
    const trimmed = `The stream has been trimmed past this point: no record before ${firstOffset} is kept.`;
    const none = firstOffset > 1 ? `Records before ${firstOffset} are no longer kept.` : "No records yet.";
    const next = this.#isPaused ? "Resume to see the latest." : "New ones appear here as they are appended.";
    this.#drawState();
    render(
      this.#list,
      h("div", {}, isTrimmed && notice("warn", trimmed)),
      oldest === undefined
        ? empty(records === 0 ? `${none} ${next}` : next)
        : [this.#table(), h("div", { class: "row" }, this.#ending(oldest, firstOffset))],
    );
  }

  #ending(oldest: number, firstOffset: number): Child {
    if (oldest > firstOffset) return button("Show older", () => this.#showOlder(firstOffset - 1, oldest - 1));
    return muted(firstOffset > 1 ? `Records before ${firstOffset} are no longer kept.` : "The stream begins here.");
  }

  #table(): Node {
    return table(this.#rows, ({ offset }) => offset, {
      Offset: ({ offset }) => offset,
      Time: ({ timestamp }) => time(timestamp),
      Key: ({ key }) => key,
      Value: ({ offset, value }) => valueButton(value, `Open record ${offset}`, () => this.#open(offset)),
      Headers: ({ headers }) => headers && code(headers),
    });
  }
}

/** They are copied, since a slice of an answer's text would keep all of that in memory. */
function rowsOf(records: StreamRecord[]): Row[] {
  const rows = records.map((record) => ({
    ...record,
    value: preview(record.value),
    headers: preview(headersOf(record)),
  }));
  return structuredClone(rows.reverse());
}
