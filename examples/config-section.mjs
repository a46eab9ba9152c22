// Adding a config section, here for a tool that runs a host command. In config.yaml:
//
//   disk:
//     path: /home
//
// The tool needs `conure gateway` running. That command refuses a file with this section, so where both read one
// config.yaml, leave it out and run: CONURE_DISK__PATH=/home node config-section.mjs
import { createApp, defineTool, GatewayClient, loadConfig, z } from 'conure';

const loaded = loadConfig('config.yaml', process.env, {
  disk: z.strictObject({ path: z.string().startsWith('/').default('/'), bridge: z.string().default('host') }),
});
const { disk, gateway } = loaded.config;
const client = new GatewayClient({ url: gateway.url ?? `http://127.0.0.1:${gateway.port}`, token: gateway.token });

const freeSpace = defineTool({
  name: 'free_space',
  description: 'Say how full the disk is.',
  args: {},
  readOnly: true,
  async run(_args, { signal }) {
    const { stdout, stderr, error } = await client.execute({ bridge: disk.bridge, cmd: ['df', disk.path] }, signal);
    return error ?? `${disk.path}\n${stdout}${stderr}`;
  },
});

const app = await createApp({ config: loaded, tools: [freeSpace] });
process.on('SIGTERM', app.stop).on('SIGINT', app.stop);
await app.start();
