// npm runs this before it packs the project or installs it from git.
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from "node:fs"
import { join } from "node:path"
import { ROOT } from "./lib/project.mjs"

await import("./build.mjs")

// On a global install from git, npm's preparatory install is global too, by mistake. It puts a link to this temporary
// clone in place of the package's folder, and the package is then unpacked through the link and lost with the clone.
const {
  _PACOTE_NO_PREPARE_: isPreparatory,
  npm_config_global_prefix: prefix = "",
  npm_package_name: name = "",
} = process.env
const target = join(prefix, "lib/node_modules", name)
if (
  isPreparatory &&
  existsSync(target) &&
  lstatSync(target).isSymbolicLink() &&
  realpathSync(target) === realpathSync(ROOT)
) {
  unlinkSync(target)
  mkdirSync(target)
}
