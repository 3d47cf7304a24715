// The one file that the launcher loads into n8n's JavaScript runner, with --require. docs/security.md says what it does.
// It imports only Node's own modules, and wherever it does not fit, it does nothing.
import { close, readFileSync } from "node:fs"
import { dirname, join, sep } from "node:path"
import { CHANNEL_VARIABLE, TESTED_VERSIONS } from "../domain/runner/reports.js"
import { attach, type TaskRunner } from "./attach.js"
import { openChannel } from "./channel.js"

const METHODS = ["onMessage", "send", "sendOffers"]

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

const isReplaceable = (prototype: unknown, name: string): boolean => {
  const { value, writable } = Object.getOwnPropertyDescriptor(Object(prototype), name) ?? {}
  return typeof value === "function" && writable === true
}

const start = (descriptor: number): void => {
  let retire = (): void => process.exit(0)
  const channel = openChannel(descriptor, (order) => (order === "retire" ? retire() : channel.report({ _tag: "Beat" })))

  // n8n's first message takes some turns of the event loop to come, so this is in time without a hook in the loader.
  const attachOnceLoaded = (): void => {
    try {
      const script = require.resolve(process.argv[1] ?? "")
      if (!require.cache[script]?.loaded) return void setImmediate(attachOnceLoaded).unref()
      const prototype = findPrototype(script)
      retire = () => {}
      if (prototype) retire = attach(prototype, channel)
      else channel.report({ _tag: "Unfit" })
    } catch {
      retire = () => {}
      channel.report({ _tag: "Failed" })
    }
  }
  process.nextTick(attachOnceLoaded)
}

// A task's worker threads and child processes may get this file too, but not the variable.
const descriptor = process.env[CHANNEL_VARIABLE]
if (descriptor !== undefined) {
  delete process.env[CHANNEL_VARIABLE]
  try {
    start(Number(descriptor))
  } catch {
    // The launcher sees the channel end, and supervises the runner from outside.
    close(Number(descriptor), () => {})
  }
}
