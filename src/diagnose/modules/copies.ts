// Which installation of each package a task gets.
import { type Finding, quoted } from "../../config/findings.js"
import type { Language } from "../tasks.js"
import { isInNode } from "./explain.js"
import type { Opinion } from "./interpreter.js"
import type { Copy } from "./loaderPrograms.js"

const describeCopy = ({ version, folder }: Copy): string => `${version ?? "of no known version"} in ${folder}`

const copiesOf = (name: string, language: Language, opinion: Opinion | undefined): ReadonlyArray<Copy> =>
  language === "javascript" && isInNode(name) ? [] : (new Map(Object.entries(opinion?.copies ?? {})).get(name) ?? [])

/** The version and folder of each package among the `loaded` modules. */
export const describePackages = (
  loaded: ReadonlyArray<string>,
  language: Language,
  opinion: Opinion | undefined,
): ReadonlyArray<string> =>
  loaded.flatMap((name) =>
    copiesOf(name, language, opinion)
      .slice(0, 1)
      .map((copy) => `${name} ${describeCopy(copy)}`),
  )

/** A warning for each package of the user's that another version hides. */
export const hiddenCopies = (
  loaded: ReadonlyArray<string>,
  language: Language,
  opinion: Opinion | undefined,
): ReadonlyArray<Finding> =>
  loaded.flatMap((name) => {
    const [used, ...others] = copiesOf(name, language, opinion)
    const hidden = others.find(({ isUsers, version }) => isUsers && version !== used?.version)
    if (used === undefined || hidden === undefined) return []
    const remedy =
      language === "python"
        ? "To use the hidden one, install that version with the runner's own Python."
        : `To use the hidden one, install it under another name, as with "npm install my-copy@npm:${name}@${hidden.version}". Then allow and require that name.`
    return {
      level: "warn",
      message: `Tasks get ${quoted(name)} ${describeCopy(used)}, which hides ${describeCopy(hidden)}. ${remedy}`,
    }
  })
