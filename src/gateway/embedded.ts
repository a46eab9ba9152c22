import type { Runtime } from '../runtime.ts';
import { randomId } from '../util/secret.ts';
import { GatewayClient } from './client.ts';
import type { CurrentBridges } from './reload.ts';
import type { GrantStorage } from './server/grants.ts';

interface Running {
  client: GatewayClient;
  close(): Promise<void>;
}

/** A gateway inside this process, on a free loopback port with random tokens. It starts at its first use. */
export class EmbeddedGateway {
  private running?: Promise<Running>;

  constructor(
    private readonly runtime: Runtime,
    private readonly bridges: CurrentBridges,
    private readonly grants?: GrantStorage,
  ) {}

  /** A start that failed is tried again at the next call. */
  async client(): Promise<GatewayClient> {
    this.running ??= this.start().catch((error: unknown) => {
      this.running = undefined;
      throw error;
    });
    return (await this.running).client;
  }

  async close(): Promise<void> {
    const running = await this.running?.catch(() => undefined);
    await running?.close();
    running?.client.close();
  }

  private async start(): Promise<Running> {
    const { runtime, bridges, grants } = this;
    const { serveGateway } = await import('./server/serve.ts');
    const tokens = { token: randomId(32), approverToken: randomId(32) };
    const sandbox = runtime.config.sandbox.enabled;
    const { url, close } = await serveGateway(runtime, {
      ...tokens,
      host: '127.0.0.1',
      port: 0,
      bridges,
      grants,
      sandbox,
    });
    return { client: new GatewayClient({ url, ...tokens }), close };
  }
}
