// What a runner's command and args point to.
import { basename, isAbsolute, resolve } from "node:path"

export interface Command {
  readonly workdir: string
  readonly command: string
  readonly args: ReadonlyArray<string>
}

const SCRIPT = /^[^=]+\.([cm]?[jt]s|py|sh)$/
/** After one of these flags comes code or a module's name, not a script. */
const INLINE = ["-e", "--eval", "-p", "--print", "-c", "-m"]
const TAKES_A_VALUE = /^(-[rXW]|--(require|import|loader|experimental-loader|env-file))$/

export const interpreterOf = ({ command }: Command): "node" | "python" | "shell" | undefined => {
  const name = basename(command)
  if (/^node(js)?\d*$/.test(name)) return "node"
  return /^python[\d.]*$/.test(name) ? "python" : /^(ba|da|a)?sh$/.test(name) ? "shell" : undefined
}

/** The arguments for the interpreter itself, in front of what it runs. */
export const interpreterFlags = ({ args }: Command): ReadonlyArray<string> => {
  const end = args.findIndex(
    (word, index) => INLINE.includes(word) || !(word.startsWith("-") || TAKES_A_VALUE.test(args[index - 1] ?? "")),
  )
  return end === -1 ? args : args.slice(0, end)
}

/** The path of the script that the args name, where that is sure. */
export const scriptOf = (runner: Command): string | undefined => {
  if (interpreterOf(runner) === undefined) {
    // What another program does with a relative name is its own affair.
    return runner.args.find((word) => isAbsolute(word) && SCRIPT.test(word) && !/\s/.test(word))
  }
  const word = runner.args[interpreterFlags(runner).length] ?? ""
  return SCRIPT.test(word) || isAbsolute(word) ? resolve(runner.workdir, word) : undefined
}
