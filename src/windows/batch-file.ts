// Only cmd.exe can run a batch file, and it takes one line of text, not a list of arguments. That text is read three
// times: by cmd.exe, by cmd.exe again where the file says `%*`, and by the program that the file starts. Escapes
// with `^` would be used up by the first reading. Quotes last through all three.

/** No AutoRun commands, no expansion of `!NAME!`, and only the outermost quotes are taken off the line. */
const SWITCHES = ['/d', '/v:off', '/s', '/c'];
/** cmd.exe reads no longer line. */
const MAX_LINE = 8191;
const NEEDS_NO_QUOTES = /^[\w./\\:@-]+$/;

/**
 * cmd.exe expands `%NAME%` even between quotes, but it does not expand what it has just put in. So each `%` is written
 * as this variable, whose value is `%`.
 */
export const PERCENT_VARIABLE = 'BYTECATCHER_PERCENT';

/** The arguments for cmd.exe that run the batch file at `path`. They must reach it without more quoting. */
export function batchArguments(cmd: string, path: string, args: readonly string[]): string[] {
  // The message leaves out the argument, which may be a secret.
  const broken = args.findIndex((arg) => ['\r', '\n', '\x1a'].some((end) => arg.includes(end)));
  if (broken >= 0)
    throw refusal(path, `args[${broken}] has a line break or a Ctrl-Z, where cmd.exe would cut it off`);
  const line = [`"${path}"`, ...args.map(quote)].join(' ');
  const all = cmdArguments(line);
  const { length } = [cmd, ...all].join(' ');
  if (length > MAX_LINE) {
    throw refusal(path, `its command line has ${length} characters, and cmd.exe takes ${MAX_LINE}`);
  }
  return all;
}

/** The arguments for cmd.exe that run `line`, with no variable in it expanded. */
export function cmdArguments(line: string): string[] {
  return [...SWITCHES, `"${line.replaceAll('%', `%${PERCENT_VARIABLE}%`)}"`];
}

export function refusal(path: string, reason: string): TypeError {
  return new TypeError(
    `The batch file '${path}' cannot be run safely: ${reason}. Run the program that it starts, in its place.`,
  );
}

/**
 * A program takes both `\"` and `""` for a quote, but to cmd.exe `\"` would end the quoted text, and a `&` after it
 * would start another command. Backslashes count as escapes only before a quote, so there they are doubled.
 */
function quote(arg: string): string {
  // A batch file compares `%1` with its quotes, so a word such as `--help` must come without them.
  if (NEEDS_NO_QUOTES.test(arg)) return arg;
  return `"${arg.replace(/(?<!\\)(\\*)("|$)/g, '$1$1$2$2')}"`;
}
