/** First come, first served. It makes no promise unless somebody has to wait. */
export class Mutex {
  #held = false
  #waiting: (() => void)[] | undefined

  get held(): boolean {
    return this.#held
  }

  /** Undefined if the caller holds it now. */
  acquire(): Promise<void> | undefined {
    if (!this.#held) {
      this.#held = true
      return undefined
    }
    return new Promise((resolve) => {
      this.#waiting ??= []
      this.#waiting.push(resolve)
    })
  }

  release(): void {
    const next = this.#waiting?.shift()
    if (next) next()
    else this.#held = false
  }
}
