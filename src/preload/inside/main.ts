// The one file that the launcher loads into n8n's JavaScript runner, with --require. docs/security.md says what it
// does. It imports only Node's own modules, and wherever it does not fit, it does nothing.

import { close, readFileSync } from "node:fs"
import { dirname, join, sep } from "node:path"
import { BRIEF_VARIABLE, type Brief, type Staleness, TESTED_VERSIONS } from "../reports.js"
import { attach, type TaskRunner } from "./attach.js"
import { bootFrom, recordInto } from "./bootCache.js"
import { purposeOf, readCache } from "./cacheFile.js"
import { openReporter, type Reporter } from "./reporter.js"

const METHODS = ["onMessage", "send", "sendOffers"]

const isReplaceable = (prototype: unknown, name: string): boolean => {
  const { value, writable } = Object.getOwnPropertyDescriptor(Object(prototype), name) ?? {}
  return typeof value === "function" && writable === true
}

/** The prototype of the runner's class, among the modules that its script has loaded. Nothing is loaded for this. */
const findPrototype = (script: string): TaskRunner | undefined => {
  const folder = dirname(script)
  const { version } = JSON.parse(readFileSync(join(folder, "../package.json"), "utf8"))
  if (!TESTED_VERSIONS.test(version)) return undefined
  return Object.entries(require.cache)
    .filter(([path]) => path.startsWith(folder + sep))
    .map(([, module]) => module?.exports?.TaskRunner?.prototype)
    .find((prototype) => METHODS.every((name) => isReplaceable(prototype, name)))
}

/** Starts to use the boot cache, or to record one. The result takes the hooks out of Node's loader again. */
const hookLoader = ({ bootCache, isRecording }: Brief, script: string, { report }: Reporter): (() => void) => {
  if (bootCache === undefined) return () => {}
  // The first two arguments load this file.
  const purpose = purposeOf(process.execPath, script, process.execArgv.slice(2), process.env.NODE_OPTIONS)
  if (isRecording) return recordInto(bootCache, purpose)
  const onStale = (staleness: Staleness): void => report({ _tag: "StaleCache", staleness })
  const cache = readCache(bootCache, purpose)
  if (typeof cache !== "string" && cache.index.nodeVersion === process.version) return bootFrom(cache, onStale)
  onStale(typeof cache === "string" ? cache : "other node")
  return () => {}
}

const start = (brief: Brief): void => {
  const script = require.resolve(process.argv[1] ?? "")
  let retire = (): void => process.exit(0)
  const channel = openReporter(brief.channel, (order) =>
    order === "retire" ? retire() : channel.report({ _tag: "Beat" }),
  )
  let unhook = (): void => {}
  const standAside = (_tag: "Unfit" | "Failed"): void => {
    retire = () => {}
    unhook()
    channel.report({ _tag })
  }

  // n8n's first message takes some turns of the event loop to come, so this is in time.
  const attachOnceLoaded = (): void => {
    try {
      if (!require.cache[script]?.loaded) return void setImmediate(attachOnceLoaded).unref()
      const prototype = findPrototype(script)
      if (prototype) retire = attach(prototype, channel, unhook)
      else standAside("Unfit")
    } catch {
      standAside("Failed")
    }
  }
  try {
    unhook = hookLoader(brief, script, channel)
    process.nextTick(attachOnceLoaded)
  } catch {
    standAside("Failed")
  }
}

// A task's worker threads and child processes may get this file too, but not the variable.
const given = process.env[BRIEF_VARIABLE]
if (given !== undefined) {
  delete process.env[BRIEF_VARIABLE]
  const brief: Brief = JSON.parse(given)
  try {
    start(brief)
  } catch {
    // The launcher sees the channel end, and supervises the runner from outside.
    close(brief.channel, () => {})
  }
}
