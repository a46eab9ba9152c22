import { isAbsolute } from 'node:path';
import { chooseFolder, guardedPaths } from '../policy/judge.ts';
import { expandHome, mapPath, whyProtected } from '../policy/paths.ts';
import type { Bridge } from '../policy/rules.ts';
import type { Gateway } from '../server/gateway.ts';
import { Refusal } from '../server/refusal.ts';

/** The bridge that a call names, else `gateway.default_bridge`, else the only one. */
export function chooseBridge({ policy, runtime }: Gateway, named?: string): { name: string; bridge: Bridge } {
  const names = Object.keys(policy.bridges);
  const name = named ?? runtime.config.gateway.default_bridge ?? (names.length === 1 ? names[0] : undefined);
  if (names.length === 0) throw new Refusal(403, `there are no bridges: add one to gateway.bridges in ${runtime.file}`);
  if (name === undefined)
    throw new Refusal(400, `name a bridge (available: ${names.join(', ')}), or set gateway.default_bridge`);
  const bridge = names.includes(name) ? policy.bridges[name] : undefined;
  if (bridge) return { name, bridge };
  const source = named === undefined ? ' in gateway.default_bridge' : '';
  throw new Refusal(403, `unknown bridge '${name}'${source} (available: ${names.join(', ')})`);
}

/** The current directory of each bridge. It is only remembered here: policy judges it again at every use. */
export class Directories {
  private readonly chosen = new Map<string, string>();

  /** With `shared`, these are one session's, which start from the shared ones and never change them. */
  constructor(
    private readonly gateway: Gateway,
    private readonly shared?: Directories,
  ) {}

  /** The `cwd` for a request that names the folder `given`, or none. */
  cwdFor(name: string, given?: string): string | undefined {
    const current = this.chosen.get(name) ?? this.shared?.cwdFor(name);
    if (!given || !current) return given || current;
    const mappings = this.gateway.policy.bridges[name]?.path_mappings ?? {};
    return isAbsolute(expandHome(mapPath(given, mappings), this.gateway.host.home)) ? given : `${current}/${given}`;
  }

  current(named?: string): { bridge: string; cwd: string } {
    return this.locate(named);
  }

  /** With no `path`, it goes back to where the bridge starts. */
  change(named: string | undefined, path?: string): { bridge: string; cwd: string } {
    if (!path) {
      this.chosen.delete(chooseBridge(this.gateway, named).name);
      return this.locate(named);
    }
    const { policy, host } = this.gateway;
    const place = this.locate(named, path);
    const problem = whyProtected(place.cwd, guardedPaths(policy, host));
    if (problem) throw new Refusal(403, `cwd not allowed: ${place.cwd} ${problem}`);
    if (host.kindOf(place.cwd) !== 'folder') throw new Refusal(404, `there is no folder ${place.cwd}`);
    this.chosen.set(place.bridge, place.cwd);
    return place;
  }

  private locate(named: string | undefined, path?: string): { bridge: string; cwd: string } {
    const { gateway } = this;
    const { name, bridge } = chooseBridge(gateway, named);
    const cwd = chooseFolder({ bridge: name, cwd: this.cwdFor(name, path) }, bridge, gateway.policy, gateway.host);
    if (typeof cwd !== 'string') throw new Refusal(403, cwd.reason);
    return { bridge: name, cwd };
  }
}
