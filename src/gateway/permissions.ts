import type { Feature, Reply } from '../feature.ts';
import { revealHidden, shorten } from '../util/text.ts';
import type { GatewayClient } from './client.ts';
import type { Grant } from './protocol.ts';

const SHOWN = 20;
const BUTTONS_A_ROW = 4;

function describe({ bridge, command, cwd, session }: Grant, index: number): string {
  const reach = session ? `until /new in ${session}` : 'always';
  return revealHidden(`${index + 1}. ${shorten(command, 300)}\n   ${bridge}, in ${cwd}, ${reach}`);
}

/** `/permissions` and its buttons, over every gateway that keeps grants for this bot. */
export function createPermissions(gateways: () => Promise<GatewayClient[]>): Pick<Feature, 'commands' | 'buttons'> {
  async function collect(): Promise<{ grants: Grant[]; problems: string[] }> {
    const replies = await Promise.all((await gateways()).map((gateway) => gateway.grants()));
    // Two gateways on one data folder list the same grants.
    const byId = new Map(replies.flatMap((reply) => (reply.ok ? reply.grants : [])).map((grant) => [grant.id, grant]));
    return { grants: [...byId.values()], problems: replies.flatMap((reply) => reply.error ?? []) };
  }

  async function revoke(id: string): Promise<string> {
    const replies = await Promise.all((await gateways()).map((gateway) => gateway.revoke(id)));
    if (replies.some((reply) => reply.ok && reply.revoked > 0)) return 'Revoked.';
    return replies.find((reply) => !reply.ok)?.error ?? 'That grant is already gone.';
  }

  async function list(): Promise<Reply> {
    const { grants, problems } = await collect();
    if (grants.length === 0) return problems.join('\n') || 'No grants: every command that needs approval asks first.';
    const shown = grants.slice(0, SHOWN);
    const more = grants.length > SHOWN ? [`…and ${grants.length - SHOWN} more.`] : [];
    const buttons = shown.map(({ id }, index) => ({ label: `Revoke ${index + 1}`, data: `revoke:${id}` }));
    return {
      text: [
        'These run without asking:',
        ...shown.map(describe),
        ...more,
        ...problems,
        'To revoke: /permissions revoke NUMBER, or all.',
      ].join('\n'),
      buttons: Array.from({ length: Math.ceil(buttons.length / BUTTONS_A_ROW) }, (_, row) =>
        buttons.slice(row * BUTTONS_A_ROW, (row + 1) * BUTTONS_A_ROW),
      ),
    };
  }

  async function run(args: string): Promise<Reply> {
    if (!args.trim()) return list();
    const which = /^revoke\s+(all|\d+)$/i.exec(args.trim())?.[1]?.toLowerCase();
    if (!which) return 'Use /permissions, /permissions revoke NUMBER or /permissions revoke all.';
    const { grants, problems } = await collect();
    const chosen = grants.filter((_, index) => which === 'all' || index + 1 === Number(which));
    const lines: string[] = [];
    for (const { id, command } of chosen) lines.push(`${await revoke(id)} ${revealHidden(shorten(command, 100))}`);
    return [...lines, ...problems].join('\n') || 'There is no such grant. /permissions lists them.';
  }

  return {
    commands: [{ name: 'permissions', description: 'List and revoke approved commands', run }],
    buttons: [
      { name: 'revoke', run: async (id) => ({ notice: await revoke(id), reply: await list(), settled: true }) },
    ],
  };
}
