/**
 * Reads a streamed reply as it arrives. Every provider sends one JSON value a line: behind `data:` as server-sent
 * events, or bare as Ollama does.
 */
export class EventReader {
  /** Whether the stream closed with OpenAI's end mark. */
  sawDone = false;
  private pending = '';
  /** Gemini reports an error in mid-stream as bare JSON over several lines. */
  private stray = '';

  /** The events that `text` completes. */
  *read(text: string): Generator<unknown> {
    const lines = text.split('\n');
    lines[0] = this.pending + lines[0];
    this.pending = lines.pop() ?? '';
    for (const line of lines) yield* this.parse(line.trim());
  }

  /** What is left when the stream ends with no last line end. A value that was cut short is left out. */
  *end(): Generator<unknown> {
    try {
      yield* this.read('\n');
      if (this.stray) yield checked(this.stray);
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
    }
  }

  private *parse(line: string): Generator<unknown> {
    const isData = line.startsWith('data:');
    const json = isData ? line.slice('data:'.length).trim() : line;
    if (json === '[DONE]') this.sawDone = true;
    else if (json && (isData || (!this.stray && json.startsWith('{') && json.endsWith('}')))) yield checked(json);
    else if (this.stray || json.startsWith('{')) this.stray += json;
  }
}

/** An event that reports an error is thrown, with the provider's own description as `error`. */
function checked(json: string): unknown {
  const event: unknown = JSON.parse(json);
  if (typeof event !== 'object' || event === null) return {};
  const error = 'error' in event && event.error;
  if (!error) return event;
  throw Object.assign(new Error('the stream failed'), {
    error: typeof error === 'string' ? { message: error } : error,
  });
}
