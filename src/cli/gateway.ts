import { followBridges } from '../gateway/reload.ts';
import { serveGateway } from '../gateway/server/serve.ts';
import { createRuntime } from '../runtime.ts';
import { SECOND } from '../util/clock.ts';
import { UserError } from '../util/errors.ts';
import { createLogger } from '../util/log.ts';
import { createRedactor } from '../util/redact.ts';
import { loadGatewayConfig } from './gateway-config.ts';
import type { CommonOptions } from './options.ts';

export async function runGateway(options: CommonOptions): Promise<void> {
  const loaded = loadGatewayConfig(options);
  const { token, approver_token: approverToken, host, port } = loaded.config.gateway;
  if (!token) {
    throw new UserError(
      'The gateway will not start without a token. Set gateway.token or GATEWAY_TOKEN; `openssl rand -hex 32` makes one.',
      2,
    );
  }
  const hasTerminal = process.stdin.isTTY && process.stdout.isTTY;
  const screen = hasTerminal ? new (await import('../gateway/server/console.ts')).ApprovalConsole() : undefined;
  const log = createLogger(
    loaded.config.logging.level,
    createRedactor(loaded.secrets),
    screen && ((line) => screen.printLog(line)),
  );
  const runtime = createRuntime(loaded, { log });
  const bridges = followBridges(runtime);
  for (const warning of loaded.warnings) log.warn(warning);

  const stop = new AbortController();
  const stopped = new Promise((resolve) => stop.signal.addEventListener('abort', resolve));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop.abort());
  const { gateway, url, close } = await serveGateway(runtime, { token, approverToken, host, port, bridges });
  gateway.audit.onRecord = ({
    event,
    action,
    bridge,
    command,
    rule,
    reason,
    requester,
    approved_by,
    exit_code,
  }): void => {
    if (event === 'run') log.info(`exit ${exit_code}: ${command}`, { bridge });
    else log.info(`${approved_by ? 'approved' : action}: ${command}`, { bridge, rule, requester, approved_by, reason });
  };
  // Requests look for edits themselves; this tells of one as soon as it is saved.
  const watcher = setInterval(bridges, SECOND);

  const asked = screen
    ? 'asked here'
    : approverToken
      ? 'asked of a connected approver'
      : 'refused (no terminal, no approver_token)';
  const banner = [
    `Gateway listening on ${url}`,
    `Bridges: ${Object.keys(bridges()).join(', ') || 'none'}`,
    'Auth: enabled (bearer token)',
    `Commands that need approval: ${asked}`,
  ].join('\n');
  if (screen) {
    screen.print(banner);
    screen.open(gateway.approvals, `Conure gateway at ${url}`, () => stop.abort());
  } else {
    console.log(banner);
  }

  await stopped;
  clearInterval(watcher);
  await close();
  screen?.close();
  // A plugin's timers or sockets must not keep a stopped gateway alive.
  process.exit(0);
}
