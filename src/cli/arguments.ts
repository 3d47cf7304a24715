import type { Invocation } from "./parser.js"

/** A list of types has nothing to parse, and the parser would stay in memory. So it is loaded only for anything else. */
export const invocationOf = async (argv: ReadonlyArray<string>): Promise<Invocation> =>
  argv.length > 0 && !argv.some((word) => word.startsWith("-"))
    ? { _tag: "Launch", types: argv }
    : (await import("./parser.js")).parseArguments(argv)
