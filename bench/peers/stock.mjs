// The baseline: grammY and LangGraph as their guides wire them, with the whole conversation in the graph's state.
import { MessagesAnnotation, START, StateGraph } from '@langchain/langgraph';
import { SqliteSaver } from '@langchain/langgraph-checkpoint-sqlite';
import { ChatOpenAI } from '@langchain/openai';
import { Bot } from 'grammy';

const { API_ROOT, BOT_TOKEN, MODEL_URL } = process.env;
const model = new ChatOpenAI({ model: 'stand-in', apiKey: 'unused', configuration: { baseURL: MODEL_URL } });

// The stand-in only streams, and `invoke` with `streaming: true` would download a tokenizer.
async function think({ messages }) {
  let reply;
  for await (const chunk of await model.stream(messages)) reply = reply?.concat(chunk) ?? chunk;
  return { messages: [reply] };
}

const graph = new StateGraph(MessagesAnnotation)
  .addNode('model', think)
  .addEdge(START, 'model')
  .compile({ checkpointer: SqliteSaver.fromConnString('data/stock.db') });

async function answer(context) {
  const input = { messages: [{ role: 'user', content: context.message.text }] };
  const { messages } = await graph.invoke(input, { configurable: { thread_id: String(context.chat.id) } });
  await context.reply(messages.at(-1).text);
}

const bot = new Bot(BOT_TOKEN, { client: { apiRoot: API_ROOT } });
// Not awaited, or chats would wait for each other.
bot.on('message:text', (context) => void answer(context));
await bot.start();
