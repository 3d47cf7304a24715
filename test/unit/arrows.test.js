import { runInNewContext } from "node:vm"
import { expect, test } from "vitest"
import { withoutArrows } from "../../scripts/build/arrows.mjs"

test.each([
  ["(a=>b=>({sum:a+b}))(1)(2).sum", 3, 0],
  ["(function(){return(a,b=()=>2)=>(a++,a*b())})()(1)", 4, 0],
  ['(()=>{return"=>"})()+(()=>"=>")()', "=>=>", 0],
  ["(async a=>await a)(5)", 5, 0],
  ["(async(...[a])=>{return a})(6)", 6, 0],
  ["({n:7,m(){return(()=>()=>this.n)()()}}).m()", 7, 0],
  ["(function(){return(()=>arguments[0])(0)})(8)", 8, 0],
  ["(()=>({n:10,m(){return this.n}}))().m()", 10, 0],
  ["(()=>\n11)()", 11, 0],
  ["a=>a;12", 12, 0],
  ["new(class{n=13;m=()=>this.n})().m()", 13, 1],
])("%j still gives %j", async (code, result, arrowsLeft) => {
  const rewritten = withoutArrows({ code }).code
  expect([await runInNewContext(rewritten), rewritten.match(/=>(?!")/g)?.length ?? 0]).toEqual([result, arrowsLeft])
})

test("an arrow that can't be rewritten fails the build", () => {
  expect(() => withoutArrows({ code: "class A extends B{m(){return()=>super.m()}}" })).toThrow(/super/)
})
