// The boot cache of one runner type: `--prepare` records it, and the other reports say whether it is used.

import { chmodSync, existsSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { dirname } from "node:path"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { interpreterFlags, scriptOf } from "../config/command.js"
import type { Host } from "../config/host.js"
import type { BootCache, Preload, Runner } from "../config/Runner.js"
import { codeOf } from "../lib/errors.js"
import { describeLastWords } from "../log/wording.js"
import { staleCache } from "../preload/describe.js"
import { purposeOf, readCache } from "../preload/inside/cacheFile.js"
import { locateCommand } from "../runner/executable.js"
import type { RunnerProcess } from "../runner/RunnerProcess.js"
import { type Tried, table } from "./layout.js"
import { planFor } from "./modules/judge.js"
import { startProblem } from "./startProblem.js"
import type { TrialBroker } from "./trialBroker.js"
import { type Trial, tryRunner } from "./tryRunner.js"

const READ_ONLY = 0o444

class NotPrepared extends Data.TaggedError("NotPrepared")<{ readonly message: string }> {}

const skipped = (reason: string): Tried => ({ facts: [`  skipped, since ${reason}`], findings: [] })

const inFolderOf = (path: string, change: () => void): Effect.Effect<void, NotPrepared> =>
  Effect.try({
    try: change,
    catch: (error) =>
      new NotPrepared({
        message: `Can't write to ${dirname(path)} (${codeOf(error)}). Run --prepare as that folder's owner, where it is writable and has room. For an image, that is in its build.`,
      }),
  })

/** Records into a draft, boots from that, and only then puts it in the place of the older file. */
const record = (
  runner: Runner,
  preload: Extract<Preload, { _tag: "File" }>,
  path: string,
  { broker, host }: { readonly broker: TrialBroker; readonly host: Host },
): Effect.Effect<Tried, NotPrepared, RunnerProcess> =>
  Effect.gen(function* () {
    const draft = `${path}.${process.pid}.draft`
    // The task has the runner compile the functions that every task needs.
    const bootWith = (bootCache: BootCache): Effect.Effect<Trial, NotPrepared, RunnerProcess> =>
      Effect.flatMap(
        tryRunner({ ...runner, preload: { ...preload, bootCache } }, broker, { ...planFor(runner, host), names: [] }),
        (trial) =>
          trial.problem === undefined
            ? Effect.succeed(trial)
            : new NotPrepared({
                message: `${trial.problem} ${trial.lastWords ? describeLastWords(trial.lastWords) : ""}`,
              }),
      )

    yield* Effect.acquireRelease(
      inFolderOf(path, () => writeFileSync(draft, "")),
      () => Effect.sync(() => rmSync(draft, { force: true })),
    )
    const { lastWords } = yield* bootWith({ _tag: "File", path: draft, isRecording: true })
    const cache = inspectBootCache(runner, draft, host)
    if (typeof cache !== "object") {
      const words = lastWords ? describeLastWords(lastWords) : ""
      return yield* new NotPrepared({
        message: `The runner has left no whole boot cache. Check that ${dirname(path)} has room, and that --trial passes. ${words}`,
      })
    }
    const plain = yield* bootWith({ _tag: "None", reason: "this boot is the measure" })
    const prepared = yield* bootWith({ _tag: "File", path: draft })
    const mebibytes = (statSync(draft).size / 2 ** 20).toFixed(1)
    yield* inFolderOf(path, () => {
      chmodSync(draft, READ_ONLY)
      renameSync(draft, path)
    })
    const facts = [
      ["wrote", `${path}: ${Object.keys(cache.index.code).length} modules, ${mebibytes} MiB`],
      ["boot time", `${prepared.bootMs} ms with it, and ${plain.bootMs} ms without, in one boot each`],
    ]
    return { facts: table(facts, "  "), findings: [] }
  }).pipe(Effect.scoped)

export const prepareType = (
  runner: Runner,
  broker: TrialBroker,
  host: Host,
): Effect.Effect<Tried, never, RunnerProcess> =>
  Effect.gen(function* () {
    const { preload } = runner
    if (preload === undefined) return skipped("its command is not Node with n8n's own JavaScript runner")
    const problem = startProblem(runner, host.env.PATH)
    if (problem !== undefined) return yield* new NotPrepared({ message: `It can't start: ${problem}.` })
    if (preload._tag === "None") return skipped(preload.reason)
    if (preload.bootCache._tag === "None") return skipped(preload.bootCache.reason)
    return yield* record(runner, preload, preload.bootCache.path, { broker, host })
  }).pipe(
    Effect.catchAll(({ message }) => Effect.succeed({ facts: [], findings: [{ level: "error" as const, message }] })),
  )

/** Reads a boot cache as that runner's preload would. Undefined if the runner's command or script is missing. */
const inspectBootCache = (runner: Runner, path: string, host: Host): ReturnType<typeof readCache> | undefined =>
  Either.flatMap(locateCommand(runner, host.env.PATH), (node) =>
    Either.try(() => {
      const script = createRequire(path).resolve(scriptOf(runner) ?? "")
      return readCache(path, purposeOf(node, script, interpreterFlags(runner), runner.env.get("NODE_OPTIONS")?.value))
    }),
  ).pipe(Either.getOrUndefined)

/** For a report. Undefined for a runner that gets no preload. */
export const describeBootCache = (runner: Runner, host: Host): string | undefined => {
  if (runner.preload?._tag !== "File") return undefined
  const { bootCache } = runner.preload
  if (bootCache._tag === "None") return `none, since ${bootCache.reason}`
  if (!existsSync(bootCache.path)) return "absent. --prepare makes one, for a quicker cold start"
  const state = inspectBootCache(runner, bootCache.path, host)
  return typeof state === "string" ? `not used. ${staleCache(state)}` : state && `used: ${bootCache.path}`
}
