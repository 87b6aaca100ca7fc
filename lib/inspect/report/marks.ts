import type { Severity } from '../../check/finding.js'
import type { Access } from '../testing/table-access.js'
import type { AttemptVerdict } from '../verify/verification.js'
import { html, type Markup } from './markup.js'

// Drawn, since fonts differ. Each has a shape of its own, so that colour is never needed to tell two apart.
const RING = '<circle cx="8" cy="8" r="5.25"/>'
const SHAPES = {
  full: '<circle cx="8" cy="8" r="5.25" fill="currentColor"/>',
  half: `${RING}<path d="M8 2.75a5.25 5.25 0 0 0 0 10.5z" fill="currentColor"/>`,
  ring: RING,
  barred: `${RING}<path d="m4.5 11.5 7-7"/>`,
  dash: '<path d="M5 8h6"/>',
  square: '<path d="M3.5 3.5h9v9h-9z" fill="currentColor"/>',
  dot: '<path d="M8 8h.01" stroke-width="2.5"/>',
  query: '<path d="M5.5 6a2.5 2.5 0 1 1 3.7 2.2C8.4 8.7 8 9 8 10M8 12.75h.01"/>',
  tick: '<path d="m3 8.5 3.5 3.5L13 4.5" stroke-width="2"/>',
  cross: '<path d="m4 4 8 8m0-8-8 8" stroke-width="2"/>',
  alert: '<path d="M8 2 14.5 13.5h-13zM8 6.5v3M8 11.5h.01"/>',
}
type Shape = keyof typeof SHAPES

export const SYMBOLS: string = Object.entries(SHAPES)
  .map(([name, drawing]) => `<symbol id="${name}" viewBox="0 0 16 16">${drawing}</symbol>`)
  .join('')

type Tone = 'good' | 'bad' | 'warn' | 'plain' | 'faint'

export const ACCESS: Readonly<Record<Access, readonly [Shape, Tone, meaning: string]>> = {
  all: ['full', 'plain', 'all rows'],
  'all sampled': ['full', 'plain', 'all sampled rows'],
  some: ['half', 'plain', 'some rows'],
  none: ['ring', 'faint', 'no rows'],
  'none sampled': ['ring', 'faint', 'no sampled rows'],
  'no policy': ['barred', 'faint', 'no policy allows it'],
  'no grant': ['dash', 'faint', 'not granted'],
  unprotected: ['square', 'warn', 'open, with no RLS'],
  empty: ['dot', 'faint', 'the table is empty'],
  unknown: ['query', 'warn', 'could not be judged'],
  error: ['cross', 'bad', 'a policy fails'],
}

const STATUS: Readonly<Record<AttemptVerdict['verdict'] | Severity, readonly [Shape, Tone]>> = {
  holds: ['tick', 'good'],
  leaks: ['cross', 'bad'],
  untested: ['query', 'warn'],
  closed: ['dash', 'faint'],
  error: ['cross', 'bad'],
  warning: ['alert', 'warn'],
  info: ['dot', 'faint'],
}
export type Status = keyof typeof STATUS

export function accessMark(access: Access): Markup {
  const [shape, tone, meaning] = ACCESS[access]
  return html`<svg class="${tone}" role="img" aria-label="${meaning}"><use href="#${shape}"/></svg>`
}

export function badge(status: Status, text: string = status): Markup {
  const [shape, tone] = STATUS[status]
  return html`<span class="badge ${tone}"><svg aria-hidden="true"><use href="#${shape}"/></svg>${text}</span>`
}
