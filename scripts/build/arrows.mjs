// Inside a module V8 skims an ordinary function until it is called, but parses an arrow function in full, and Effect
// is written in arrows. esbuild's own rewrite breaks those that use `this`, so this one leaves them alone.
import { parse } from "acorn"
import { fullAncestor } from "acorn-walk"

const borrowsFromOutside = ({ type, name }) =>
  type === "ThisExpression" ||
  type === "Super" ||
  type === "MetaProperty" ||
  (type === "Identifier" && name === "arguments")

/** Minified code, with each arrow function that means the same as an ordinary one turned into one. */
export function withoutArrows(code) {
  const arrows = []
  const borrowers = new Set()
  fullAncestor(parse(code, { ecmaVersion: "latest" }), (node, _, ancestors) => {
    if (node.type === "ArrowFunctionExpression") arrows.push(node)
    if (!borrowsFromOutside(node)) return
    const owner = ancestors.findLastIndex(({ type }) => type === "FunctionExpression" || type === "FunctionDeclaration")
    for (const ancestor of ancestors.slice(owner + 1)) borrowers.add(ancestor)
  })

  // Each edit replaces the text from one offset up to another.
  const edits = arrows
    .filter((arrow) => !borrowers.has(arrow))
    .flatMap(({ start, end, body, expression, async }) => {
      const head = start + (async ? "async".length : 0)
      const arrow = code.lastIndexOf("=>", body.start)
      const [open, close] = code.slice(head, arrow).trimStart().startsWith("(") ? ["", ""] : ["(", ")"]
      return [
        [head, head, ` function${open}`],
        [arrow, arrow + 2, expression ? `${close}{return ` : close],
        [end, end, expression ? "}" : ""],
      ]
    })
    .sort(([a], [b]) => a - b)

  let copied = 0
  const pieces = edits.map(([from, to, text]) => {
    const piece = code.slice(copied, from) + text
    copied = to
    return piece
  })
  return pieces.join("") + code.slice(copied)
}
