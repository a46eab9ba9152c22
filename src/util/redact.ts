export type Redact = (text: string) => string;

/** Shorter values, such as "true" or a port, are no secrets and would blot out ordinary words. */
const SHORTEST_SECRET = 8;

/** Replaces each secret, also where it is URL-encoded or JSON-escaped. */
export function createRedactor(secrets: Iterable<string>): Redact {
  const spellings = [...secrets]
    .filter((secret) => secret.length >= SHORTEST_SECRET)
    .flatMap((secret) => [secret, encodeURIComponent(secret.toWellFormed()), JSON.stringify(secret).slice(1, -1)]);
  const longestFirst = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  return (text) => longestFirst.reduce((clean, secret) => clean.replaceAll(secret, '[redacted]'), text);
}

/** Holds back the end of a text that is still coming, where that could be the start of a secret. */
export function withoutSecretStart(text: string, secrets: Iterable<string>): string {
  let end = text.length;
  for (const secret of secrets) {
    if (secret.length < SHORTEST_SECRET) continue;
    for (let start = Math.max(0, text.length - secret.length); start < end; start++) {
      if (text[start] === secret[0] && secret.startsWith(text.slice(start))) end = start;
    }
  }
  return text.slice(0, end);
}
