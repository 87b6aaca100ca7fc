import type { Severity } from '../../check/finding.js'

export type Claim = 'read' | 'change' | 'plant' | 'promotion'

/** They share their names' space with audit's, so that one list of ignores serves both. */
export const PROVE_RULES: readonly { name: string; severity: Severity; summary: string }[] = [
  { name: 'leak-read', severity: 'error', summary: "A tenant can read another's row." },
  {
    name: 'leak-change',
    severity: 'error',
    summary: 'A tenant can change or delete a row that is not its own.',
  },
  { name: 'leak-plant', severity: 'error', summary: 'A tenant can leave a row with another tenant.' },
  { name: 'leak-promotion', severity: 'error', summary: 'A write lets its writer reach more rows.' },
  { name: 'open-read', severity: 'warning', summary: 'Some rows can be read with no context.' },
  { name: 'undecided', severity: 'warning', summary: 'A table was neither proved nor shown to leak.' },
]

export function isProveRule(rule: unknown): boolean {
  return PROVE_RULES.some(({ name }) => name === rule)
}
