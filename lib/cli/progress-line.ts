import type { OnProgress } from '../check/finding.js'
import { type Output, printable } from './terminal.js'

const REDRAW_MS = 80
const ERASE = '\r\x1b[2K'

/** One line that rewrites itself. It stays silent where the output is a file or a pipe. */
export class ProgressLine {
  readonly #output: Output
  #drawnAt: number | undefined

  constructor(output: Output) {
    this.#output = output
  }

  readonly update: OnProgress = ({ done, total, label }) => {
    if (!this.#output.isTTY) return
    const now = performance.now()
    if (this.#drawnAt !== undefined && done < total && now - this.#drawnAt < REDRAW_MS) return
    this.#drawnAt = now
    const line = printable(`[${done}/${total}] ${label}`).replace(/\s/g, ' ')
    this.#output.write(ERASE + line.slice(0, (this.#output.columns || 80) - 1))
  }

  clear(): void {
    if (this.#drawnAt !== undefined) this.#output.write(ERASE)
    this.#drawnAt = undefined
  }
}
