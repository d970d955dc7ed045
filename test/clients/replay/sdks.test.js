// Every client gets the address of a loopback server and a dummy key, in recording and in replaying.

import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { createOpenAI } from '@ai-sdk/openai';
import Anthropic from '@anthropic-ai/sdk';
import { streamText } from 'ai';
import { checkChunking, Recording } from 'bytecatcher/replay';
import OpenAI from 'openai';
import { scratch, serve } from './support.js';

const KEY = 'dummy-key-0123456789';
const WORDS = ['Grüß ', 'dich ', '🎉'];

const openAiEvents = {
  start: () => '',
  word: (content) => `data: ${JSON.stringify({ id: '1', choices: [{ index: 0, delta: { content } }] })}\n\n`,
  end: () =>
    `data: ${JSON.stringify({ id: '1', choices: [{ index: 0, delta: {}, finish_reason: 'stop' }] })}\n\ndata: [DONE]\n\n`,
};

const named = (type, fields) => `event: ${type}\ndata: ${JSON.stringify({ type, ...fields })}\n\n`;
const anthropicEvents = {
  start: () =>
    named('message_start', { message: { id: '1', role: 'assistant', content: [], usage: {} } }) +
    named('content_block_start', { index: 0, content_block: { type: 'text', text: '' } }),
  word: (text) => named('content_block_delta', { index: 0, delta: { type: 'text_delta', text } }),
  end: () => named('content_block_stop', { index: 0 }) + named('message_stop'),
};

const request = (prompt) => ({
  model: 'model',
  max_tokens: 9,
  stream: true,
  messages: [{ role: 'user', content: prompt }],
});

/** Each `ask` yields the words of one answer. */
const SDKS = {
  openai: {
    events: openAiEvents,
    async *ask(settings, prompt, signal) {
      const stream = await new OpenAI(settings).chat.completions.create(request(prompt), { signal });
      for await (const { choices } of stream) if (choices[0].delta.content) yield choices[0].delta.content;
    },
  },
  '@anthropic-ai/sdk': {
    events: anthropicEvents,
    async *ask(settings, prompt, signal) {
      const stream = await new Anthropic({ ...settings, authToken: null }).messages.create(request(prompt), {
        signal,
      });
      for await (const { delta } of stream) if (delta?.text) yield delta.text;
    },
  },
  ai: {
    events: openAiEvents,
    async *ask(settings, prompt, abortSignal) {
      const model = createOpenAI(settings).chat('model');
      for await (const part of streamText({ model, prompt, abortSignal, onError() {} }).fullStream) {
        if (part.type === 'error') throw part.error;
        if (part.type === 'text-delta') yield part.text;
      }
    },
  },
};

/** The prompt says what the server does. */
async function startServer(t, events) {
  let wasBusy = false;
  let current;
  const server = await serve(t, async (incoming, response) => {
    const prompt = (await json(incoming)).messages[0].content;
    current = response;
    if (prompt === 'busy' && !wasBusy) {
      wasBusy = true;
      return response.writeHead(429, { 'retry-after-ms': '1' }).end('{"error":{"message":"busy"}}');
    }
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write(events.start());
    if (prompt === 'stall') return response.write(events.word(WORDS[0]));
    const key = incoming.headers['x-api-key'] ?? incoming.headers.authorization.split(' ')[1];
    response.end((prompt === 'echo' ? [key] : WORDS).map(events.word).join('') + events.end());
  });
  return { ...server, cut: () => current.destroy() };
}

for (const [name, { events, ask }] of Object.entries(SDKS)) {
  test(`${name} replays what it recorded, with the server stopped`, async (t) => {
    const folder = scratch(t);
    const server = await startServer(t, events);
    const settingsFor = (fetch) => ({ baseURL: `${server.origin}/v1`, apiKey: KEY, fetch });

    async function answer(fetch, prompt, onWord) {
      const controller = new AbortController();
      const seen = [];
      try {
        for await (const word of ask(settingsFor(fetch), prompt, controller.signal)) {
          seen.push(word);
          if (onWord?.(controller) === 'leave') break;
        }
      } catch (error) {
        seen.push(`${error.name}: ${error.message}`);
      }
      return seen;
    }

    async function session(mode) {
      const fetch = Recording.fetch(folder, { mode, redact: [KEY], headers: ['retry-after-ms'] });
      return {
        plain: await answer(fetch, 'hello'),
        again: await answer(fetch, 'hello'),
        retried: await answer(fetch, 'busy'),
        aborted: await answer(fetch, 'stall', (controller) => controller.abort()),
        cut: await answer(fetch, 'stall', () => server.cut()),
        echo: await answer(fetch, 'echo'),
      };
    }

    const live = await session('auto');
    server.stop();
    assert.deepEqual(
      [live.plain, live.again, live.retried, live.aborted[0], live.cut.length, live.echo],
      [WORDS, WORDS, WORDS, WORDS[0], 2, [KEY]],
    );
    assert.deepEqual(await session('replay'), { ...live, echo: ['*'.repeat(KEY.length)] });

    const files = readdirSync(folder).map((file) => join(folder, file));
    assert.equal(files.length, 7);
    for (const file of files) assert.doesNotMatch(readFileSync(file, 'utf8'), /dummy|127\.0/);

    const whole = await Recording.load(files.find((file) => /🎉.*end\n$/s.test(readFileSync(file, 'utf8'))));
    await checkChunking(
      whole,
      (playback) =>
        ask(
          settingsFor(async () => playback.toResponse()),
          'hello',
        ),
      { runs: 40 },
    );
  });
}
