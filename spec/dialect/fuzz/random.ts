import { createHash } from 'node:crypto'

export type Random = ReturnType<typeof random>

/** The same seed and number always give the same choices, however the operations interleave. */
export function random(seed: string, operation: number) {
  let block = Buffer.from(`${seed}:${operation}`)
  let used = block.length
  const below = (limit: number) => {
    if (used + 4 > block.length) {
      block = createHash('sha512').update(block).digest()
      used = 0
    }
    used += 4
    return block.readUInt32BE(used - 4) % limit
  }
  return {
    below,
    oneIn: (odds: number) => below(odds) === 0,
    /** One of the keys, each as likely as its weight. */
    weighted<K extends string>(weights: Record<K, number>): K {
      const choices = Object.entries<number>(weights)
      let left = below(choices.reduce((sum, [, weight]) => sum + weight, 0))
      for (const [choice, weight] of choices) {
        if (left < weight) return choice as K
        left -= weight
      }
    },
  }
}
