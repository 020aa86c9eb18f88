/** One member of a cluster, assembled from its parts. Production and the simulator differ only in the ports. */
import { ApiError } from "../errors.ts";
import { createState, type State } from "../fsm/families.ts";
import { KvStore } from "../storage/kv-store.ts";
import { Administration } from "./administration.ts";
import { Announcer } from "./announcer.ts";
import { runChores } from "./chores.ts";
import { LeaderCalls } from "./leader-calls.ts";
import type { Frame } from "./messages.ts";
import type { NodeSettings, Ports } from "./ports.ts";
import { RaftNode } from "./raft-node.ts";
import { recoverDisk } from "./recovery.ts";
import { Roster, type Whereabouts } from "./roster.ts";
import { SnapshotManager } from "./snapshot-manager.ts";
import { SnapshotReceiver } from "./snapshot-receiver.ts";
import { SnapshotSender } from "./snapshot-sender.ts";
import { type Status, statusOf } from "./status.ts";
import { Verifier } from "./verifier.ts";

const HANDOVER_ATTEMPTS = 2;

export class Replica {
  readonly node: RaftNode;
  readonly state: State;
  readonly roster: Roster;
  readonly announcer: Announcer;
  readonly leaderCalls: LeaderCalls;
  readonly snapshotReceiver: SnapshotReceiver;
  readonly #snapshotSender: SnapshotSender;
  readonly #administration: Administration;

  /** Reads the disk, and repairs it if need be. Nothing else happens until `start`. */
  static async open(ports: Ports, settings: NodeSettings): Promise<Replica> {
    const store = new KvStore(ports.disk.state);
    const found = await recoverDisk(ports, store, settings.nodeId);
    const state = createState(store, settings.historySize);
    state.fsm.load();
    return new Replica(new RaftNode(ports, settings, state.fsm, found), state);
  }

  private constructor(node: RaftNode, state: State) {
    this.node = node;
    this.state = state;
    this.roster = new Roster(node);
    this.announcer = new Announcer(node);
    this.snapshotReceiver = new SnapshotReceiver(node);
    this.#snapshotSender = new SnapshotSender(node);
    new SnapshotManager(node, this.#snapshotSender);
    this.#administration = new Administration(node, new Verifier(node), () => this.status());
    this.leaderCalls = new LeaderCalls(node, this.#administration);
    runChores(node);
  }

  start(whereabouts: Whereabouts): void {
    this.roster.whereabouts = whereabouts;
    this.node.start();
  }

  receive(from: string, frame: Frame): void {
    this.roster.heardFrom(from);
    this.node.receive(from, frame);
  }

  status(): Status {
    return statusOf(this.node, this.state.history.seq);
  }

  /** Stops standing for election, and hands over leadership if there is anyone to take it. */
  async leave(): Promise<void> {
    const { node } = this;
    node.leaving = true;
    for (let attempt = 0; attempt < HANDOVER_ATTEMPTS && node.raft.leading?.successor(); attempt++) {
      try {
        await this.#administration.transfer(undefined, 3 * node.settings.electionTimeoutMaxMs);
        // Until the successor has committed, a follower that lost its link to this node would give up on its writes.
        await node.barrier();
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
      }
    }
  }

  stop(): void {
    this.node.stop();
    this.#snapshotSender.close();
    this.snapshotReceiver.close();
  }
}
