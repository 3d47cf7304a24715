/** What the command line asks for. Plain data, since it crosses from one bundle to another. */
export type Invocation =
  | { readonly _tag: "Launch"; readonly types: ReadonlyArray<string> }
  | { readonly _tag: "Check" | "Trial" | "Prepare"; readonly types: ReadonlyArray<string> }
  | { readonly _tag: "Probe" }
  | { readonly _tag: "Print"; readonly text: string; readonly exitCode: 0 | 1 }
