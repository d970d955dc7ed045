import { chromium } from 'playwright-core';
import { findProgram } from './programs.js';

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** A page in the system's Chromium, which looks up no host name, and accepts the tests' own certificates. */
export async function openPage() {
  const browser = await chromium.launch({ executablePath: findProgram('chromium'), args: FLAGS });
  return { page: await browser.newPage({ ignoreHTTPSErrors: true }), close: () => browser.close() };
}
