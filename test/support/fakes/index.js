// One fake for each service that does I/O. They are TypeScript, so the type checker keeps them in step with src/.
import { Layer } from "effect"
import { Config } from "../../../src/config/Config.js"
import { configure } from "../host.js"

export { FakeBroker } from "./broker.ts"
export { FakeHealthServer, FakeLog } from "./outputs.ts"
export { FakeProcesses } from "./processes.ts"
export { FakeResolver } from "./resolver.ts"

/** The Config service, read by the real code from a machine in memory. It dies on a configuration with errors. */
export const fakeConfig = (options) =>
  Layer.sync(Config, () => {
    const { settings, runners, errors } = configure(options)
    if (errors.length > 0) throw new Error(errors.join("\n"))
    return { settings, runners }
  })
