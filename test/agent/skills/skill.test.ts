import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { renderCatalogue, searchSkills } from '../../../src/agent/skills/catalogue.ts';
import { parseSkill } from '../../../src/agent/skills/skill.ts';
import { parseRepository } from '../../../src/agent/skills/source.ts';
import { oneLine } from '../../../src/util/text.ts';

const parse = (header: string) => parseSkill(`---\n${header}\n---\nBody\n\n---\nMore`, 'notes');

describe('a header', () => {
  it.each([
    ['description: Notes. Use when: asked', 'Notes. Use when: asked'],
    ['description: Post to #general', 'Post to #general'],
    ['description: [beta] *Notes* & more', '[beta] *Notes* & more'],
    ['description: "Quoted" at the start', '"Quoted" at the start'],
    ['description: "Say "hi" twice"', 'Say "hi" twice'],
    ["description: 'It''s quoted' # remark", "It's quoted"],
    ['description: One\n  and: two', 'One and: two'],
    ['description:\n  On the next line', 'On the next line'],
    ['description: >-\n\tTabbed\n\ttext', 'Tabbed text'],
    ['  description: Indented\n  license: MIT', 'Indented'],
    ['Description:No space', 'No space'],
    ['description: Fine\nallowed-tools: [unclosed', 'Fine'],
    ['description: 2024', '2024'],
  ])('gives the whole description of %j', (header, description) => {
    expect(parse(header)).toMatchObject({ name: 'notes', description, body: 'Body\n\n---\nMore' });
  });

  it('reads back any description that a YAML writer made', () => {
    const text = fc
      .array(fc.oneof(fc.string(), fc.constantFrom('\n', ': ', ' #', '\n---\n', 'é', '"')))
      .map((parts) => parts.join(''));
    fc.assert(
      fc.property(
        text.filter((value) => oneLine(value) !== ''),
        (description) => {
          const skill = parse(stringify({ description, requires_bridge: 'host' }));
          expect([skill.description, skill.requires.bridges]).toEqual([oneLine(description), ['host']]);
        },
      ),
      { seed: 1, numRuns: 500 },
    );
  });

  it('keeps the gates when the description is not YAML', () => {
    const { requires } = parse('description: a: b\nrequires_env:\n- A\n- B\nrequires_bridge: "x"');
    expect(requires).toMatchObject({ env: ['A', 'B'], bridges: ['x'] });
  });

  it.each([
    'metadata:\n  openclaw:\n    requires:\n      bins: [gh]',
    'metadata: {"clawdbot":{"homepage":"https://a.example/x","requires":{"bins":["gh"]}}}',
    'metadata:\n  {\n    "openclaw":\n      {\n        "requires": { "bins": ["gh",], },\n      },\n  }',
    "metadata: {\n// it's JSON5\nopenclaw:{always:false,/* and */requires:{bins:['gh']}}\n}",
    `metadata:\n  openclaw: '{"requires":{"bins":["gh"]}}'`,
  ])("finds OpenClaw's requirements in %j", (metadata) => {
    expect(parse(`description: d\n${metadata}`).requires).toMatchObject({ bins: ['gh'], always: false });
  });

  it('is refused, not let through, when a requirement cannot be read', () => {
    expect(() => parse('description: d\nrequires_env: [A')).toThrow('requires_env in its header is not valid');
    expect(() => parse('description: d\nrequires_bridge:\n  a: b')).toThrow('must be a name or a list');
    expect(() => parse('description: d\nmetadata: {"openclaw": {"requires": ')).toThrow('metadata in its header');
  });

  it('only warns of a name that breaks the format', () => {
    expect(parse('name: My Notes\ndescription: d')).toMatchObject({
      name: 'My Notes',
      warnings: [expect.stringContaining('a-z')],
    });
  });
});

describe('the catalogue', () => {
  it('fits its limit and accounts for every skill', () => {
    const skills = fc.array(
      fc.record({
        name: fc.stringMatching(/^[a-z]{1,64}$/),
        description: fc.string({ unit: 'grapheme', maxLength: 300, size: 'max' }).map(oneLine),
        changedAt: fc.nat(),
      }),
      { minLength: 1, maxLength: 30 },
    );
    fc.assert(
      fc.property(skills, fc.integer({ min: 500, max: 6000 }), (all, limit) => {
        const text = renderCatalogue(all, limit);
        expect(Buffer.byteLength(text)).toBeLessThanOrEqual(limit);
        expect((text.match(/^- /gm)?.length ?? 0) + Number(/^(\d+) more/m.exec(text)?.[1] ?? 0)).toBe(all.length);
      }),
      { seed: 2, numRuns: 40 },
    );
  });

  it.each([
    ['the invoices', 'billing'],
    ['CAFE', 'coffee'],
    ['明天的天气', 'tianqi'],
    ['Погода?', 'pogoda'],
  ])('finds %s', (query, name) => {
    const all = Object.entries({
      billing: 'Send an invoice',
      coffee: 'Find the café',
      other: 'Do the rest',
      tianqi: '查询天气预报',
      pogoda: 'погода на завтра',
    });
    const skills = all.map(([name, description]) => ({ name, description, changedAt: 0 }));
    expect(searchSkills(skills, query)[0]).toContain(`- ${name}:`);
  });
});

it.each([
  ['https://git.example/a/b.git#v2', { url: 'https://git.example/a/b.git', ref: 'v2', path: '' }],
  ['git@git.example:a/b.git', { url: 'git@git.example:a/b.git', path: '' }],
  [
    'https://git.example/a/b/tree/main/skills/my%20pdf',
    { url: 'https://git.example/a/b', ref: 'main', path: 'skills/my pdf' },
  ],
  [
    'https://git.example/a/b/c/-/blob/dev/x/SKILL.md?plain=1',
    { url: 'https://git.example/a/b/c', ref: 'dev', path: 'x/SKILL.md' },
  ],
  ['./skills', undefined],
  ['--upload-pack=x', undefined],
])('reads the source %s', (source, expected) => {
  expect(parseRepository(source)).toEqual(expected);
});
