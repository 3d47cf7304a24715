// Whether a runner gets Node's compile cache, which saves it a fifth of its boot. Later runners execute what is in the
// cache, so there is none for a runner whose tasks could write to it.
import { isAbsolute, join } from "node:path"
import type { Host } from "../host.js"
import { isInsecure, NODE_BUILTIN, NODE_EXTERNAL, namesIn, valueFor } from "./allowLists.js"
import type { CompileCache, Runner } from "./runner.js"
import { runsStockScript } from "./stockScript.js"

export const COMPILE_CACHE = "NODE_COMPILE_CACHE"
export const NO_COMPILE_CACHE = "NODE_DISABLE_COMPILE_CACHE"

/** The modules that write files or start programs, and the two that hand out any other module. */
const CAN_WRITE = /^(node:)?(fs|child_process|worker_threads|cluster|module|process)(\/|$)/

const none = (reason: string): CompileCache => ({ _tag: "None", reason })

const whyTasksCanWrite = (runner: Runner, host: Host): string | undefined => {
  const builtIn = namesIn(valueFor(runner, NODE_BUILTIN, host)).find((name) => name === "*" || CAN_WRITE.test(name))
  if (builtIn !== undefined) return `${NODE_BUILTIN} has ${builtIn}`
  if (namesIn(valueFor(runner, NODE_EXTERNAL, host)).includes("*")) return `${NODE_EXTERNAL} has *`
  return isInsecure(runner, host) ? "the runner is in insecure mode" : undefined
}

/** A relative path counts as none, as the XDG standard says. */
const userCacheFolder = ({ env, homeFolder }: Host): string | undefined =>
  [env.XDG_CACHE_HOME, homeFolder && join(homeFolder, ".cache")].find((path) => path && isAbsolute(path))

/** A runner's cache, or why it has none. Undefined for any program but n8n's own JavaScript runner. */
export const compileCacheOf = (runner: Runner, host: Host): CompileCache | undefined => {
  if (!runsStockScript(runner, host)) return undefined
  if (runner.env.has(NO_COMPILE_CACHE)) return none(`the runner gets ${NO_COMPILE_CACHE}`)
  if (runner.env.has(COMPILE_CACHE)) return { _tag: "Own" }
  if (host.env[NO_COMPILE_CACHE]) return none(`${NO_COMPILE_CACHE} is set`)
  const risk = whyTasksCanWrite(runner, host)
  if (risk !== undefined) return none(`${risk}, so tasks could write to it`)
  const parent = userCacheFolder(host)
  return parent === undefined
    ? none("the launcher's user has no home folder. Set XDG_CACHE_HOME")
    : { _tag: "Folder", path: join(parent, "task-runner-launcher") }
}
