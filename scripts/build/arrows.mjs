// Inside a module V8 skims an ordinary function until it is called, but parses an arrow function in full, and Effect
// is written in arrows. Babel rewrites them; esbuild's own rewrite breaks those that use `this`.
import { transformSync } from "@babel/core"
import arrowFunctions from "@babel/plugin-transform-arrow-functions"

/** In a class field there is nowhere to keep `this`, and Babel refuses. */
const leaveFields = { visitor: { "ClassProperty|ClassPrivateProperty": (path) => path.skip() } }

/** Minified code with ordinary functions for its arrow functions, and its source map carried along. */
export const withoutArrows = ({ code, map }) =>
  transformSync(code, {
    plugins: [leaveFields, arrowFunctions],
    sourceType: "script",
    compact: true,
    comments: false,
    sourceMaps: true,
    inputSourceMap: map,
    configFile: false,
    babelrc: false,
  })
