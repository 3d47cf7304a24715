// PYTHONPATH can arrive and be ignored, and its folders can be searched without it.
import { dirname, isAbsolute, join, resolve } from "node:path"
import * as Either from "effect/Either"
import type { Environment, Host } from "../host.js"
import { PYTHON_PATH } from "../variables/stockVariables.js"
import { VARIABLES } from "../variables/variables.js"
import { interpreterFlags, interpreterOf } from "./command.js"
import type { Runner } from "./runner.js"

const IGNORES_VARIABLES = /^-[A-VYZa-z]*[IE]/

/** For a command such as HOME/.venv/bin/python. */
const sitePackagesOf = ({ command }: Runner, host: Host): ReadonlyArray<string> =>
  (isAbsolute(command) ? host.list(join(command, "../../lib")) : [])
    .filter((folder) => /\/python[\d.]+t?$/.test(folder))
    .map((folder) => join(folder, "site-packages"))

/** The folders that the .pth files in a site-packages add. */
const addedBy = (site: string, host: Host): ReadonlyArray<string> =>
  host
    .list(site)
    .filter((path) => path.endsWith(".pth"))
    .flatMap((path) => String(Either.getOrElse(host.read(path), () => "")).split("\n"))
    .map((line) => resolve(site, line.trim()))

/** The warning for the folders in the launcher's or the runner's PYTHONPATH that the runner does not search. */
export const describeLostPath = (runner: Runner, own: Environment, host: Host): string | undefined => {
  const foldersIn = (value = ""): ReadonlyArray<string> =>
    value.split(":").flatMap((folder) => (folder === "" ? [] : resolve(runner.workdir, folder)))
  const given = runner.env.get(PYTHON_PATH)
  const named = [...new Set([...foldersIn(own[PYTHON_PATH]), ...foldersIn(given?.value)])]
  if (named.length === 0) return undefined

  const flags = interpreterOf(runner) === "python" ? interpreterFlags(runner) : []
  const isolating = flags.find((flag) => IGNORES_VARIABLES.test(flag))
  const sites = sitePackagesOf(runner, host)
  // An image may name the folder of the runner's own code, which the runner finds anyway.
  const home = dirname(dirname(dirname(runner.command)))
  const searched = [
    home,
    ...sites,
    ...sites.flatMap((site) => addedBy(site, host)),
    ...(isolating ? [] : foldersIn(given?.value)),
  ]
  const lost = named.filter((folder) => !searched.includes(folder))
  if (lost.length === 0) return undefined

  const cause = isolating ? `Python ignores that variable under ${isolating}` : "the variable does not reach it"
  const file = sites[0] === undefined ? "a .pth file in the runner's site-packages" : join(sites[0], "extra.pth")
  const otherWay = isolating || given ? "" : ` Or add ${PYTHON_PATH} to ${VARIABLES.passEnv.name}.`
  return `${PYTHON_PATH} names ${lost.join(", ")}, which runner type ${runner.type} does not search: ${cause}. Write each folder on a line of ${file}.${otherWay}`
}
