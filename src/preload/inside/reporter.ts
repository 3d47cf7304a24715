// The preload's line to the launcher. No call waits or throws.

import { Socket } from "node:net"
import type { Order, Report } from "../reports.js"

/** A launcher that has left this much unread is given up, so that it costs the runner no memory. */
const MAX_UNREAD_BYTES = 256 * 1024

export interface Reporter {
  readonly isOpen: () => boolean
  /** The line is written at once, so it arrives even if the runner then blocks or dies. */
  readonly report: (report: Report) => void
}

export const openReporter = (descriptor: number, onOrder: (order: Order) => void): Reporter => {
  const socket = new Socket({ fd: descriptor, readable: true, writable: true }).setEncoding("utf8").unref()
  let unfinished = ""
  socket.on("error", () => {})
  socket.on("data", (text: string) => {
    const lines = (unfinished + text).split("\n")
    unfinished = lines.pop() ?? ""
    for (const line of lines) onOrder(line as Order)
  })
  return {
    isOpen: () => socket.writable,
    report: (report) => {
      if (socket.writableLength > MAX_UNREAD_BYTES) socket.destroy()
      if (socket.writable) socket.write(`${JSON.stringify(report)}\n`)
    },
  }
}
