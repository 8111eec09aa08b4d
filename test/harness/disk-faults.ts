import fs from "node:fs";
import { watchSteps } from "./fs-steps.mjs";

// Injected, because a real disk cannot be made to fill up or turn read-only at a chosen step.

export interface Fault {
  code: "ENOSPC" | "EROFS" | "EACCES";
  /** The number of the first step that fails. */
  at: number;
  /** Whether the later steps fail too. */
  lasting?: boolean;
}

/** What still works on a full disk. */
const NEEDS_NO_SPACE = /^(rm|rmdir|unlink|f?chmod|f?chown)$/;

function errorOf(code: string, syscall: string, path: unknown) {
  return Object.assign(new Error(`${code}: ${syscall}`), { code, syscall, path });
}

/** Runs `work` in this process with a fault under `root`. Gives the steps it tried, and its error if any. */
export async function withFault(root: string, fault: Fault | undefined, work: () => Promise<unknown>) {
  const steps: string[] = [];
  const { accessSync } = fs;
  fs.accessSync = (path, mode = 0) => {
    const refused = fault?.lasting && fault.code !== "ENOSPC" && steps.length > fault.at;
    if (refused && mode & fs.constants.W_OK && String(path).startsWith(root))
      throw errorOf(fault.code, "access", path);
    accessSync(path, mode);
  };
  const end = watchSteps(root, ({ call, path }) => {
    const index = steps.push(`${call} ${path}`) - 1;
    if (!fault || index < fault.at) return;
    const spared = !fault.lasting || (fault.code === "ENOSPC" && NEEDS_NO_SPACE.test(call));
    if (index === fault.at || !spared) throw errorOf(fault.code, call, path);
  });
  try {
    await work();
    return { steps };
  } catch (error) {
    return { steps, error };
  } finally {
    fs.accessSync = accessSync;
    end();
  }
}
