import * as Either from "effect/Either"
import { printParseErrorCode, visit } from "jsonc-parser"

const MAX_DEPTH = 32
const MAX_ERRORS = 5

/** A JSON value that knows its line, counted from 1. An object keeps every member, repeated keys included. */
export type Node = Literal | List | Members
type Literal = { readonly kind: "scalar"; readonly line: number; readonly value: string | number | boolean | null }
type List = { readonly kind: "list"; readonly line: number; readonly items: Array<Node> }
export type Members = { readonly kind: "object"; readonly line: number; readonly members: Array<Member> }
export type Member = { readonly key: string; readonly line: number; readonly node: Node }

interface Flaw {
  readonly line: number
  readonly problem: string
}

const EXPECTED: Readonly<Record<string, string>> = {
  PropertyNameExpected: "a key in double quotes",
  ValueExpected: "a value",
  ColonExpected: "a colon after the key",
  CommaExpected: "a comma after the previous value",
  CloseBraceExpected: "a closing }",
  CloseBracketExpected: "a closing ]",
  EndOfFileExpected: "the end of the file; check that the brackets match",
  UnexpectedEndOfComment: "*/ to end the comment",
  UnexpectedEndOfString: "a closing double quote on the same line",
  UnexpectedEndOfNumber: "a number, or text in double quotes",
  InvalidUnicode: "four hex digits after \\u; a backslash itself is written \\\\",
  InvalidEscapeCharacter: "a JSON escape after the backslash; a backslash itself is written \\\\",
  InvalidCharacter: "no tab or control character inside text; write \\t for a tab",
}

/** What a stray symbol most likely is. The symbol itself is never shown, since it could be a secret. */
const STRAYS: ReadonlyArray<readonly [RegExp, string]> = [
  [/^`/, "JSON alone, without the backticks of a Markdown code block"],
  [/^['\u2018-\u201f]/, 'straight double quotes ("), not single or typographic ones'],
  [/^#/, "// to start a comment, not #"],
  [/^[\s\u200b-\u200f]/, "an ordinary space, but found a non-breaking or invisible one"],
  [/^/, "JSON, with keys and text in double quotes"],
]

const expectation = (error: string, found: string): string =>
  `expected ${EXPECTED[error] ?? STRAYS.find(([pattern]) => pattern.test(found))?.[1]}`

/** Thrown through the parser, which has no other way to be stopped. */
const ENOUGH = Symbol("enough")

/** JSON with comments and trailing commas. It fails with the first flaw of each of the first few flawed lines. */
export const parseJsonc = (text: string): Either.Either<Node, ReadonlyArray<Flaw>> => {
  const flaws: Array<Flaw> = []
  const top: List = { kind: "list", line: 1, items: [] }
  const open: Array<List | Members> = [top]
  let key = { key: "", line: 1 }

  const add = (node: Node): void => {
    const parent = open.at(-1) ?? top
    if (parent.kind === "list") parent.items.push(node)
    else parent.members.push({ ...key, node })
  }
  const begin = (node: List | Members): void => {
    add(node)
    if (open.push(node) - 1 <= MAX_DEPTH) return
    flaws.push({ line: node.line, problem: `expected at most ${MAX_DEPTH} levels of nesting` })
    throw ENOUGH
  }

  try {
    visit(
      text,
      {
        onObjectBegin: (_offset, _length, line) => begin({ kind: "object", line: line + 1, members: [] }),
        onArrayBegin: (_offset, _length, line) => begin({ kind: "list", line: line + 1, items: [] }),
        onObjectEnd: () => open.pop(),
        onArrayEnd: () => open.pop(),
        onObjectProperty: (name, _offset, _length, line) => {
          key = { key: name, line: line + 1 }
        },
        onLiteralValue: (value, offset, length, line) => {
          // A number that would not survive as written, such as 1.10, stays text.
          const written = text.slice(offset, offset + length)
          add({
            kind: "scalar",
            line: line + 1,
            value: typeof value === "number" && `${value}` !== written ? written : value,
          })
        },
        onError: (code, offset, _length, line) => {
          if (flaws.at(-1)?.line === line + 1) return
          const error = printParseErrorCode(code)
          flaws.push({ line: line + 1, problem: expectation(error, text.charAt(offset)) })
          // After anything but a missing separator the parser has lost its place, and says only misleading things.
          if (flaws.length >= MAX_ERRORS || !/^(Comma|Colon)Expected$/.test(error)) throw ENOUGH
        },
      },
      { allowTrailingComma: true },
    )
  } catch (thrown) {
    if (thrown !== ENOUGH) throw thrown
  }
  const [root] = top.items
  return flaws.length === 0 && root !== undefined ? Either.right(root) : Either.left(flaws)
}

/** The plain value. Of repeated keys the last counts. */
export const plainOf = (node: Node): unknown => {
  if (node.kind === "scalar") return node.value
  if (node.kind === "list") return node.items.map(plainOf)
  return Object.fromEntries(node.members.map((member) => [member.key, plainOf(member.node)]))
}
