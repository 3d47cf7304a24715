import { Effect, Layer } from "effect"
import type { LogLevel } from "../../../src/config/variables.js"
import { Log } from "../../../src/log/Log.js"
import { HealthServer, type Reply, type Routes } from "../../../src/observe/HealthServer.js"

/** The Log service, which keeps every line. */
export class FakeLog {
  /** The launcher's own lines. */
  readonly own: Array<{ level: LogLevel; message: string; runnerType: string | undefined }> = []
  /** Runners' lines: stdout is logged at debug, and stderr at error. */
  readonly runners: { debug: Array<string>; error: Array<string> } = { debug: [], error: [] }

  readonly layer: Layer.Layer<Log> = Layer.succeed(Log, {
    write: (level, message, { runnerType }) => this.own.push({ level, message, runnerType }),
    channel: (level) => {
      if (level !== "debug" && level !== "error") throw new Error(`No runner is logged at ${level}`)
      return {
        write: (lines) => this.runners[level].push(...lines),
        isFull: () => false,
        onRoom: () => {
          throw new Error("A log that is never full was waited for")
        },
      }
    },
    dropped: new Map(),
  })
}

/** The HealthServer service, with no socket. It keeps its routes, so that they can be read after the exit. */
export class FakeHealthServer {
  #routes: Routes | undefined

  readonly layer: Layer.Layer<HealthServer> = Layer.succeed(HealthServer, {
    serve: (routes) =>
      Effect.sync(() => {
        if (this.#routes) throw new Error("The health server was started twice")
        this.#routes = routes
        return 5680
      }),
  })

  get(path: string): Reply {
    const route = this.#routes?.get(path)
    if (route === undefined) throw new Error(`Nothing serves ${path}`)
    return Effect.runSync(route)
  }
}
