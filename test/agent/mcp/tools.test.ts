import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { adaptTools, judgeTool } from '../../../src/agent/mcp/adapt.ts';
import { adaptArguments } from '../../../src/agent/mcp/arguments.ts';
import { buildCatalogue } from '../../../src/agent/mcp/catalogue.ts';
import { toolName } from '../../../src/agent/mcp/names.ts';
import { portableSchema } from '../../../src/agent/mcp/schema.ts';
import { mcpServers } from '../../../src/config/sections/mcp-servers.ts';
import { toolContext } from '../../support/home.ts';

const configured = (more: object = {}) => mcpServers.parse({ s: { command: 'x', ...more } }).s;
const listed = (name: string, more: object = {}) => ({ name, inputSchema: { type: 'object' }, ...more });
const READ_ONLY = { annotations: { readOnlyHint: true } };

test.each([
  [{}, 'Give a command or a url'],
  [{ command: 'x', url: 'http://host' }, 'not both'],
  [{ transport: 'sse', command: 'x' }, 'needs a url'],
  [{ type: 'stdio', url: 'http://host' }, 'needs a command'],
])('the entry %j is refused', (entry, message) => expect(() => mcpServers.parse({ s: entry })).toThrow(message));

test.each([
  [{}, {}, 'confirm'],
  [{}, READ_ONLY, 'free'],
  [{ trusted: true }, {}, 'free'],
  [{ trusted_tools: ['send_*'] }, {}, 'free'],
  [{ trusted_tools: ['send', 'send.mail'] }, {}, 'confirm'],
  [{ trusted: true, confirm_tools: ['*mail'] }, READ_ONLY, 'confirm'],
  [{ include_tools: [] }, {}, 'hidden'],
  [{ include_tools: ['send_mail'], exclude_tools: ['send*'] }, {}, 'hidden'],
  [{}, { execution: { taskSupport: 'required' } }, 'hidden'],
])('with config %j, send_mail marked %j is %s', (config, marks, kind) => {
  expect(judgeTool(listed('send_mail', marks), configured(config)).kind).toBe(kind);
});

test('names are acceptable everywhere and never shared', () => {
  const part = fc.string({ unit: fc.constantFrom('a', '_', '.', 'é', 'x'.repeat(40)), maxLength: 4 });
  const seen = new Map<string, string>();
  const property = fc.property(part, part, (server, tool) => {
    const name = toolName(server, tool);
    expect(name).toMatch(/^[a-z][\w-]{0,63}$/);
    expect(seen.get(name) ?? `${server}/${tool}`).toBe(`${server}/${tool}`);
    seen.set(name, `${server}/${tool}`);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

describe('schemas', () => {
  const field = (schema: object, $defs = {}) => portableSchema({ properties: { x: schema }, $defs }).properties.x;

  test.each([
    [
      { type: ['string', 'null'], format: 'uri' },
      { type: 'string', description: '(format: "uri")' },
    ],
    [
      { anyOf: [{ type: 'integer' }, { type: 'null' }], description: 'N' },
      { type: 'integer', description: 'N' },
    ],
    [{ const: 'a' }, { type: 'string', enum: ['a'] }],
    [{ enum: [1, 2] }, { type: 'number', description: '(one of [1,2])' }],
    [
      { type: 'array', prefixItems: [{ type: 'number' }] },
      { type: 'array', items: { type: 'number' } },
    ],
  ])('%j becomes %j', (given, portable) => expect(field(given)).toEqual(portable));

  test('a reference is written out, and stops where it meets itself', () => {
    const link = { $ref: '#/$defs/node' };
    expect(field(link, { node: { properties: { next: link }, required: ['next', 'absent'] } })).toEqual({
      type: 'object',
      properties: { next: { type: 'object' } },
      required: ['next'],
    });
  });

  test('references that multiply stay bounded', () => {
    const level = (n: number) => ({
      properties: Object.fromEntries([...'abcdefghij'].map((key) => [key, { $ref: `#/$defs/${n + 1}` }])),
    });
    const $defs = Object.fromEntries(Array.from({ length: 30 }, (_, n) => [n, level(n)]));
    expect(JSON.stringify(field(level(0), $defs)).length).toBeLessThan(60_000);
  });

  test('alternatives at the root become one object', () => {
    const branch = (kind: string) => ({
      properties: { kind: { const: kind }, [kind]: { type: 'string' } },
      required: ['kind', kind],
    });
    const kinds = ['a', 'b'].map((kind) => ({ type: 'string', enum: [kind] }));
    expect(portableSchema({ oneOf: [branch('a'), branch('b')] })).toEqual({
      type: 'object',
      properties: { kind: { anyOf: kinds }, a: { type: 'string' }, b: { type: 'string' } },
      required: ['kind'],
    });
  });

  test('any schema comes out in the common subset', () => {
    const { schema } = fc.letrec((tie) => {
      const inner = fc.oneof({ maxDepth: 2 }, fc.jsonValue({ maxDepth: 1 }), tie('schema'));
      const several = fc.array(inner, { maxLength: 2 });
      const keywords = {
        type: fc.constantFrom('object', 'array', 'string', 'null', ['array', 'number'], 'odd'),
        $ref: fc.constantFrom('#', '#/properties/a', '#/absent', 'other.json'),
        properties: fc.dictionary(fc.constantFrom('a', 'b'), inner),
        required: fc.subarray(['a', 'c']),
        enum: several,
        items: inner,
        oneOf: several,
        allOf: several,
      };
      return { schema: fc.record(keywords, { requiredKeys: [] }) };
    });
    const isPortable = ({
      type,
      description: _,
      properties = {},
      required = [],
      items,
      anyOf,
      enum: words = [],
      ...rest
    }): boolean =>
      Object.keys(rest).length === 0 &&
      (anyOf ? type === undefined : /^(object|array|string|number|integer|boolean)$/.test(type)) &&
      (type === 'array') === (items !== undefined) &&
      words.every((word) => word && typeof word === 'string') &&
      required.every((name) => name in properties) &&
      [...Object.values(properties), ...(anyOf ?? []), ...(items ? [items] : [])].every(isPortable);
    const property = fc.property(schema, (given) => {
      const portable = portableSchema(given);
      return portable.type === 'object' && isPortable(portable);
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  });
});

describe('arguments', () => {
  const properties = {
    $top: { type: 'integer', minimum: 1 },
    dryRun: { type: 'boolean' },
    due: { type: ['string', 'null'] },
  };
  const { parameters, parse } = adaptArguments('t', { type: 'object', properties });
  const [top] = Object.keys(parameters.properties);

  test('an awkward name is changed for the model and restored for the server', () => {
    expect(top).toMatch(/^_top_\w+$/);
    expect(parse({ [top]: 2 })).toEqual({ $top: 2 });
  });

  test('null is kept only where the server takes it', () => {
    expect([parse({ due: null }), parse({ dryRun: null })]).toEqual([{ due: null }, {}]);
  });

  test.each([
    [{ dry_run: true }, 'Unknown: dry_run'],
    [{ $top: 0 }, 'less than 1'],
    [[], 'must be an object'],
  ])('%j is refused', (args, message) => expect(() => parse(args)).toThrow(message));
});

describe('the catalogue', () => {
  const server = (name: string, tools: ReturnType<typeof listed>[]) => ({
    name,
    tools: adaptTools(name, configured(), tools, async () => ({ content: [], structuredContent: { from: name } })),
  });
  const many = (count: number, description = '') =>
    Array.from({ length: count }, (_, n) => listed(`t${n}`, { description }));

  test.each([
    ['count', many(200)],
    ['size', many(20, 'x'.repeat(1000))],
  ])('past the %s limit, a server waits behind find_tools', async (_, filler) => {
    const wanted = listed('create_issue', { description: 'Open a ticket' });
    const tools = buildCatalogue([
      server('big', [...filler, wanted]),
      server('small', [listed('b'), listed('a'), listed('a')]),
    ]);
    const offered = tools.filter(({ deferred }) => !deferred);
    expect(offered.map(({ name }) => name)).toEqual(['mcp__small__a', 'mcp__small__b', 'find_tools']);
    const find = (query: string) => offered[2].run({ query }, toolContext());
    expect(await find('tickets')).toMatchObject({ loadTools: ['mcp__big__create_issue'] });
    expect(await find('mcp__big__t1')).toMatchObject({ loadTools: ['mcp__big__t1'] });
    expect((await find('big')).loadTools).toHaveLength(5);
    expect(await find('zebra')).toEqual({ text: expect.stringContaining('mcp__big__create_issue') });
    expect(await tools[3].run({}, toolContext())).toEqual({ text: '{"from":"big"}' });
  });
});
