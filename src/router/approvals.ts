import type { ApprovalRequest } from '../agent/tools/tool.ts';
import type { Question } from '../agent/turn.ts';
import type { OutgoingMessage } from '../channels/channel.ts';
import type { ButtonAction, Origin } from '../feature.ts';
import type { Verdict } from '../store/claim.ts';
import type { Turns } from '../store/turns.ts';
import { codeBlock, revealHidden } from '../util/text.ts';

const CHOICES = [
  { choice: 'once', label: 'Approve', notice: 'Approved.' },
  { choice: 'session', label: 'For this session', notice: 'Approved until /new.' },
  { choice: 'always', label: 'Always', notice: 'Approved for good. /permissions can take it back.' },
  { choice: 'deny', label: 'Deny', notice: 'Denied.' },
] as const;

/**
 * Shows all of what would be done. What the model wrote stands in code blocks with hidden characters spelt out, so it
 * can neither hide a part nor pass for Conure's own words.
 */
export function describeRequest({ subject, folder, reason }: ApprovalRequest): string {
  const inOneLine = (text: string): string => revealHidden(text).replaceAll('\n', '\\n');
  const facts = [...(folder === undefined ? [] : [`Folder: ${inOneLine(folder)}`]), `Reason: ${inOneLine(reason)}`];
  return `${codeBlock(revealHidden(subject))}\n${codeBlock(facts.join('\n'))}`;
}

/** The buttons come under the last part, so after all of the text. */
export function questionMessage(question: Question, origin: Origin): OutgoingMessage {
  // A scheduled run has no session that /new could end.
  const offered = CHOICES.filter(({ choice }) => {
    return choice === 'once' || choice === 'deny' || (question.lasting && !(choice === 'session' && origin.taskId));
  });
  const buttons = offered.map(({ choice, label }) => ({ label, data: `approval:${choice}:${question.callId}` }));
  const asker = origin.taskId ? 'A scheduled task needs' : 'I need';
  const hint = origin.taskId ? '' : '\nChoose below. A new message cancels it.';
  return {
    text: `${asker} your approval for \`${question.tool}\`:\n${describeRequest(question)}${hint}`,
    markdown: true,
    buttons: [buttons.slice(0, 2), buttons.slice(2)].filter((row) => row.length > 0),
  };
}

export function approvalButtons(turns: Turns): ButtonAction {
  return {
    name: 'approval',
    async run(value, { channel, sender }) {
      const [choice, callId = ''] = value.split(':');
      const chosen = CHOICES.find((known) => known.choice === choice);
      if (!chosen) return { notice: 'That is no answer that I know.' };
      const by = `${channel}:${sender.id}`;
      const verdict: Verdict =
        chosen.choice === 'deny' ? { kind: 'denied', by } : { kind: 'approved', scope: chosen.choice, by };
      const accepted = await turns.answer(callId, verdict);
      return { notice: accepted ? chosen.notice : 'This request is already settled or has expired.', settled: true };
    },
  };
}
