import type { SerializerProtocol } from '@langchain/langgraph-checkpoint';

/**
 * A turn's state is plain data. LangGraph's default serialiser would build objects from anything shaped like its own
 * markers, and a model writes part of that state.
 */
export const JSON_SERIALIZER: SerializerProtocol = {
  dumpsTyped: async (value: unknown) => ['json', Buffer.from(JSON.stringify(value ?? null))],
  loadsTyped: async (_type: string, data: Uint8Array | string) => JSON.parse(Buffer.from(data).toString()),
};
