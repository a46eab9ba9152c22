// Adding a tool. Run it beside a config.yaml that has a model and a bot token: node tool.mjs
import { createApp, defineTool, loadConfig, z } from 'conure';

const countWords = defineTool({
  name: 'count_words',
  description: 'Count the words of a text.',
  args: { text: z.string().max(100_000) },
  readOnly: true,
  // `text` is a string here: the arguments are checked before this runs.
  run: async ({ text }) => `${text.match(/\S+/g)?.length ?? 0} words`,
});

const app = await createApp({ config: loadConfig('config.yaml'), tools: [countWords] });
process.on('SIGTERM', app.stop).on('SIGINT', app.stop);
await app.start();
