// What goes over the wire. docs/gateway.md describes each route.

export const APPROVER_HEADER = 'x-approver-token';
export const MAX_BODY_BYTES = 1_048_576;
/** The most characters of a command, or of a file's change, that a person is asked to read. */
export const MAX_SHOWN_LENGTH = 100_000;
export const SIGNALS = [
  'SIGINT',
  'SIGTERM',
  'SIGKILL',
  'SIGHUP',
  'SIGQUIT',
  'SIGUSR1',
  'SIGUSR2',
  'SIGSTOP',
  'SIGCONT',
] as const;

export type Signal = (typeof SIGNALS)[number];
export type Action = 'allow' | 'confirm' | 'deny';
type Scope = 'once' | 'session' | 'always';

interface RequestBase {
  /** Seconds. 0 or absent: no limit. */
  timeout?: number;
  env?: Record<string, string>;
  /** Answer as soon as it has started. */
  background?: boolean;
  /** More paths to keep out of this command's reach. A relative one starts at the gateway's workspace. */
  hide?: string[];
  /** Who asks, for the audit log. */
  requester?: string;
  /** Whose session grants apply. It counts only with the approver token. */
  session?: string;
  /** A person's yes to the decision with this digest. It takes the approver token, and each `call_id` works once. */
  approval?: { digest: string; call_id: string; scope: Scope; approved_by: string };
}

/** A host command: `cmd` holds its words, or `command` a line for the gateway to split. */
export interface CommandRequest extends RequestBase {
  bridge: string;
  cmd?: string[];
  command?: string;
  cwd?: string;
  /** Refuse anything that the read preset would not allow. */
  read_only?: boolean;
}

/** A shell script for the sandbox. Only the embedded gateway takes these. */
export interface SandboxRequest extends RequestBase {
  script: string;
  network?: boolean;
}

export type GatewayRequest = CommandRequest | SandboxRequest;

export interface Verdict {
  action: Action;
  /** The rule or setting that decided. */
  rule: string;
  reason: string;
}

export interface Decision extends Verdict {
  bridge: string;
  /** The whole command as it would run, quoted as for a shell. */
  command: string;
  cwd?: string;
  /** Identifies the resolved request. Absent for a denial. */
  digest?: string;
  /** Set when a yes cannot be kept as a grant. */
  once_only?: boolean;
  /** What a file operation would change, as a unified diff. It is shown to a person, and never audited. */
  change?: string;
  /** Set when the run could be sent standard input. */
  takes_input?: boolean;
}

/** What a process that judges and runs commands itself wants a person to be asked. */
export type Question = Omit<Decision, 'action' | 'digest'> & { requester: string };

export interface ExecutionInfo {
  id: string;
  bridge: string;
  command: string;
  cwd: string;
  status: 'running' | 'exited';
  started_at: string;
  ended_at?: string;
  duration_ms?: number;
  /** -1 after a timeout; 128 + N after signal N. */
  returncode?: number;
  timed_out: boolean;
  /** Whether output was left out: of the answer for `/execute`, else of the log. */
  truncated: boolean;
}

export interface RunResult extends ExecutionInfo {
  stdout: string;
  stderr: string;
  returncode: number;
}

export type OutputStream = 'stdout' | 'stderr';

export type ExecutionEvent =
  | { event: 'status' | 'exit'; data: ExecutionInfo }
  /** `id` is where the next output starts in the log. */
  | { event: 'output'; id: number; data: { stream: OutputStream; text: string } }
  | { event: 'error'; data: { error: string } };

export interface Grant {
  id: string;
  bridge: string;
  command: string;
  cwd?: string;
  /** Absent when it holds for good. */
  session?: string;
  approved_by: string;
  created_at: string;
}

/** A plain client's request that waits for a person. */
export interface PendingApproval extends Decision {
  id: string;
  requester: string;
  expires_at: string;
}

export interface Answer {
  approve: boolean;
  always?: boolean;
  by: string;
}
