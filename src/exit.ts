// Node's exit waits for its worker threads, and a look-up that hangs holds one of them: for half a minute under a silent
// name server, or for ever. The launcher has closed everything by now, so it leaves without them.

/** A healthy look-up ends within this. */
const PATIENCE_MS = 200
const POLL_MS = 10
const LAST_RESORT_MS = 2000

/**
 * Before Node 22.15 there is no execve, and WASI has the only direct way to the C library's exit. The first thread to
 * call it is caught in the same wait. The second finds that step taken, and ends the process.
 */
const IN_A_THREAD = `
  const { code, arrivals } = require("worker_threads").workerData
  const wasi = new (require("wasi").WASI)({ version: "preview1", returnOnExit: false })
  wasi.initialize({ exports: { memory: new WebAssembly.Memory({ initial: 1 }) } })
  const place = Atomics.add(arrivals, 0, 1) + 1
  while (Atomics.load(arrivals, 0) < 2) Atomics.wait(arrivals, 1, 0, 1)
  Atomics.wait(arrivals, 1, 0, 50 * place)
  wasi.wasiImport.proc_exit(code)`

type Execve = (file: string, args: ReadonlyArray<string>, env: object) => never

const isLookingUp = (): boolean => process.getActiveResourcesInfo().includes("GetAddrInfoReqWrap")

const leaveThreadsBehind = (code: number): void => {
  const { execPath, execve } = process as NodeJS.Process & { readonly execve?: Execve }
  execve?.(execPath, [execPath, "-e", `process.exit(${code})`], {})
  const { Worker } = process.getBuiltinModule("worker_threads")
  const arrivals = new Int32Array(new SharedArrayBuffer(8))
  const options = { eval: true, execArgv: ["--no-warnings"], workerData: { code, arrivals } }
  for (const _ of ["first", "second"]) new Worker(IN_A_THREAD, options).on("error", () => {})
  // This thread has to stand still while they take the process apart.
  Atomics.wait(arrivals, 1, 0, LAST_RESORT_MS)
}

/** Ends the process with that code, even while a look-up hangs. */
export const exit = (code: number, patienceMs = PATIENCE_MS): void => {
  if (!isLookingUp()) process.exit(code)
  if (patienceMs > 0) return void setTimeout(exit, POLL_MS, code, patienceMs - POLL_MS)
  try {
    leaveThreadsBehind(code)
  } finally {
    process.exit(code)
  }
}
