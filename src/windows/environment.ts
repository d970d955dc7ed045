import { win32 } from 'node:path';

export const IS_WINDOWS: boolean = process.platform === 'win32';

/**
 * Windows ignores the case of a variable's name. A plain object does not, and neither does a worker's `process.env`.
 * Of `Path` and `PATH`, Node passes on the one that sorts first. The name is given in capitals.
 */
export function variable(env: NodeJS.ProcessEnv, name: string): string | undefined {
  const [key] = Object.keys(env)
    .filter((key) => key.toUpperCase() === name)
    .sort();
  return key === undefined ? undefined : env[key];
}

/** The full path of one of Windows' own programs. By its bare name, one in the current folder would come first. */
export function systemProgram(name: string): string {
  return win32.join(variable(process.env, 'SYSTEMROOT') ?? 'C:\\Windows', 'System32', name);
}
