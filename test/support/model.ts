import { onTestFinished } from 'vitest';
import { startModelServer } from './models/server.ts';
import type { Answer, ModelServerOptions } from './models/shapes.ts';

export type { Answer, Reply, SeenMessage, SeenRequest } from './models/shapes.ts';

/** The stand-in for every provider. It closes when the test ends; outside a test, use `startModelServer`. */
export async function fakeModel(answer?: Answer, options?: ModelServerOptions) {
  const model = await startModelServer(answer, options);
  onTestFinished(model.close);
  return model;
}

/** Gives each reply in turn, and the last from then on. */
export function inOrder(...replies: (Awaited<ReturnType<Answer>> | Answer)[]): Answer {
  let next = 0;
  return (request) => {
    const reply = replies[Math.min(next++, replies.length - 1)];
    return typeof reply === 'function' ? reply(request) : reply;
  };
}

/** A model that never answers. */
export const never = () => new Promise<never>(() => {});
