import { AsyncLocalStorage } from 'node:async_hooks';
import {
  Annotation,
  Command,
  END,
  interrupt,
  type LangGraphRunnableConfig,
  START,
  StateGraph,
} from '@langchain/langgraph';
import { TurnCheckpointer } from '../store/checkpointer.ts';
import type { Turn } from '../store/claim.ts';
import type { AgentParts } from './agent.ts';
import { modelStep } from './model-step.ts';
import { MAX_CALLS_AT_ONCE, toolStep } from './tool-step.ts';
import { type AgentTurn, activeMessages, newTurnState, openCalls, type Question, type TurnState } from './turn.ts';

const State = Annotation.Root({ turn: Annotation<TurnState> });
type GraphState = typeof State.State;
type Step = (parts: AgentParts, turn: AgentTurn, state: TurnState) => Promise<TurnState>;

function nextNode({ turn }: GraphState): 'model' | 'tool' | 'ask' | typeof END {
  if (turn.outcome) return END;
  if (turn.question && !turn.verdict) return 'ask';
  return openCalls(activeMessages(turn)).length > 0 ? 'tool' : 'model';
}

/** Resume values are matched by position, and one for an earlier question can come again after a crash. */
function ask({ turn }: GraphState): GraphState {
  for (;;) {
    const answer = interrupt<Question | undefined, NonNullable<Turn['answered']>>(turn.question);
    if (answer.question === turn.question?.callId) return { turn: { ...turn, verdict: answer.verdict } };
  }
}

function isWorthKeeping(values: Record<string, unknown>): boolean {
  const { turn } = values as Partial<GraphState>;
  return turn !== undefined && turn.rounds > 0 && !turn.outcome;
}

/**
 * The agent: `model` ⇄ `tool`, with `ask` waiting for an owner. Each tool call is a step of its own, so a restart goes
 * on after the last one that finished. The function it returns runs a turn until it ends or has a question.
 */
export function compileGraph(parts: AgentParts): (turn: AgentTurn) => Promise<TurnState> {
  const node =
    (step: Step) =>
    async ({ turn }: GraphState, config: LangGraphRunnableConfig): Promise<GraphState> => ({
      turn: await step(parts, config.configurable?.turn as AgentTurn, turn),
    });
  const checkpointer = new TurnCheckpointer(parts.store.db, isWorthKeeping);
  const graph = new StateGraph(State)
    .addNode('model', node(modelStep))
    .addNode('tool', node(toolStep))
    .addNode('ask', ask)
    .addEdge(START, 'model')
    .addConditionalEdges('model', nextNode)
    .addConditionalEdges('tool', nextNode)
    .addEdge('ask', 'tool')
    .compile({ checkpointer });
  // A call takes up to three steps (review, ask, run), and a helper's answer adds a model step to its round.
  const recursionLimit = (parts.runtime.config.agent.max_tool_iterations + 2) * (MAX_CALLS_AT_ONCE + 10) * 4;

  async function run(turn: AgentTurn): Promise<TurnState> {
    const { lease, answered } = turn;
    const config = {
      configurable: { thread_id: lease.turnId, lease, turn },
      durability: 'sync',
      recursionLimit,
    } as const;
    await parts.toolbox.ready(turn.signal);
    if (!(await checkpointer.getTuple(config))) return (await graph.invoke({ turn: newTurnState() }, config)).turn;
    return (await graph.invoke(answered ? new Command({ resume: answered }) : null, config)).turn;
  }

  // A lane can be woken from inside another turn's step. LangGraph would then take this turn for a subgraph of that
  // one, and throw its question as an error.
  const outsideAnyTurn = AsyncLocalStorage.snapshot();
  return (turn) => outsideAnyTurn(run, turn);
}
