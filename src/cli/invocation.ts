/** What the command line asks for. Plain data, since it crosses from one bundle to another. */
export type Invocation =
  | { readonly _tag: "Launch"; readonly types: ReadonlyArray<string> }
  | { readonly _tag: "Check"; readonly types: ReadonlyArray<string> }
  | { readonly _tag: "Probe" }
  | { readonly _tag: "Print"; readonly text: string; readonly exitCode: 0 | 1 }

/** A list of types has nothing to parse, and the parser would stay in memory. So it is loaded only for anything else. */
export const invocationOf = async (argv: ReadonlyArray<string>): Promise<Invocation> =>
  argv.length > 0 && !argv.some((word) => word.startsWith("-"))
    ? { _tag: "Launch", types: argv }
    : (await import("./parser.js")).parseArguments(argv)
