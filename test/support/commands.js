// Running commands from a test. None blocks: Vitest fails a run whose worker has not answered it for a minute.
import { execFile } from "node:child_process"
import { join } from "node:path"
import { promisify } from "node:util"
import { ROOT } from "../../scripts/lib/project.mjs"

/** A command's exit code and all its output. */
export const outcomeOf = ([command, ...args], { input, ...options } = {}) =>
  new Promise((resolve) => {
    const done = (error, stdout, stderr) => resolve({ status: error ? error.code : 0, output: stdout + stderr })
    execFile(command, args, options, done)
      .stdin.on("error", () => {})
      .end(input)
  })

/** The stdout of a command that has to succeed. */
export const run = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd })).stdout.trim()

/** The path of a Node binary of that major version, which is installed at its first use. */
export const nodeOf = (major) =>
  run(join(ROOT, "scripts/lib"), process.execPath, "-p", `require("./cache.mjs").nodeBinary(${major})`)
