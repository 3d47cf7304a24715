// Node's exit waits for its worker threads, and a look-up that hangs holds one of them: for half a minute under a silent
// name server. The launcher has closed everything by now, so it leaves without them where Node can, from 22.15.

/** A healthy look-up ends within this. */
const PATIENCE_MS = 200
const POLL_MS = 10

type Execve = (file: string, args: ReadonlyArray<string>, env: object) => never

const isLookingUp = (): boolean => process.getActiveResourcesInfo().includes("GetAddrInfoReqWrap")

/** Ends the process with that code. */
export const exit = (code: number, patienceMs = PATIENCE_MS): void => {
  const { execPath, execve } = process as NodeJS.Process & { readonly execve?: Execve }
  if (!isLookingUp()) process.exit(code)
  if (patienceMs > 0) return void setTimeout(exit, POLL_MS, code, patienceMs - POLL_MS)
  try {
    execve?.(execPath, [execPath, "-e", `process.exit(${code})`], {})
  } finally {
    process.exit(code)
  }
}
