import type { RunnableConfig } from '@langchain/core/runnables';
import {
  BaseCheckpointSaver,
  type Checkpoint,
  type CheckpointListOptions,
  type CheckpointMetadata,
  type CheckpointTuple,
  INTERRUPT,
  type PendingWrite,
  RESUME,
} from '@langchain/langgraph-checkpoint';
import { JSON_SERIALIZER } from './checkpoint-json.ts';
import type { Checkpoints, Database } from './database.ts';
import { checkLease, type Lease, markProgress } from './lease.ts';

/**
 * Stands before the stock checkpointer, and passes on only what a restart could not work out again. The start of a
 * turn is in the inbox and its end goes straight into the history, so a turn with no tool call writes no checkpoint.
 * A run names its turn in `configurable.lease`.
 */
export class TurnCheckpointer extends BaseCheckpointSaver {
  private stock: Promise<Checkpoints> | undefined;

  constructor(
    private readonly db: Database,
    private readonly isWorthKeeping: (state: Record<string, unknown>) => boolean,
  ) {
    super(JSON_SERIALIZER);
  }

  async getTuple(config: RunnableConfig): Promise<CheckpointTuple | undefined> {
    return leaseOf(config).checkpointed ? (await this.open()).saver.getTuple(config) : undefined;
  }

  async *list(config: RunnableConfig, options?: CheckpointListOptions): AsyncGenerator<CheckpointTuple> {
    yield* (await this.open()).saver.list(config, options);
  }

  async put(
    config: RunnableConfig,
    checkpoint: Checkpoint,
    metadata: CheckpointMetadata,
    versions: Checkpoint['channel_versions'],
  ): Promise<RunnableConfig> {
    if (this.isWorthKeeping(checkpoint.channel_values)) {
      const { write } = await this.open();
      // Earlier checkpoints may have been passed over, so every channel counts as new.
      const all = { ...versions, ...checkpoint.channel_versions };
      await write(
        (tx) => markProgress(tx, leaseOf(config)),
        (saver) => saver.put(config, checkpoint, metadata, all),
      );
    }
    return { configurable: { ...config.configurable, checkpoint_id: checkpoint.id } };
  }

  /** A step has one task, whose writes are all in the checkpoint that follows at once. Only interrupts need these. */
  async putWrites(config: RunnableConfig, writes: PendingWrite[], taskId: string): Promise<void> {
    if (!writes.every(([channel]) => channel === INTERRUPT || channel === RESUME)) return;
    const { write } = await this.open();
    // A verdict is written again at every restart, so it must not count as progress.
    await write(
      (tx) => checkLease(tx, leaseOf(config)),
      (saver) => saver.putWrites(config, writes, taskId),
    );
  }

  async deleteThread(turnId: string): Promise<void> {
    await this.db.transaction((tx) => this.db.dropCheckpoints(tx, turnId));
  }

  private open(): Promise<Checkpoints> {
    this.stock ??= this.db.checkpoints().catch((error: unknown) => {
      this.stock = undefined;
      throw error;
    });
    return this.stock;
  }
}

function leaseOf(config: RunnableConfig): Lease {
  return config.configurable?.lease as Lease;
}
