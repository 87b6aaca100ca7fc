import type { ChildProcess } from 'node:child_process'
import { nextMessage } from './child.js'
import type { Slice } from './slice.js'

export const SLICE_MILLISECONDS = 80
const WARM_UP_MILLISECONDS = 400

export function quantile(values: readonly number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.round((values.length - 1) * fraction)] as number
}

/** Each contender's time over the first one's, in each round. */
export function ratiosOf(times: readonly number[][]): number[][] {
  return times.map((own) => own.map((time, round) => time / (times[0]?.[round] as number)))
}

/** Each contender's time in each round. They take turns, and another one starts each round. */
export async function race(
  workers: readonly ChildProcess[],
  slice: Slice,
  rounds: number,
  label: string,
): Promise<number[][]> {
  const times: number[][] = workers.map(() => [])
  for (let round = -1; round < rounds; round++) {
    if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${label}: round ${round + 1} of ${rounds}`)
    for (let turn = 0; turn < workers.length; turn++) {
      const at = (turn + round + 1) % workers.length
      const worker = workers[at] as ChildProcess
      worker.send(round < 0 ? { ...slice, milliseconds: WARM_UP_MILLISECONDS } : slice)
      const time = await nextMessage<number>(worker)
      if (round >= 0) times[at]?.push(time)
    }
  }
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K')
  return times
}
