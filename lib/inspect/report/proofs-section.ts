import { groupBy } from '../../base/group-by.js'
import { displayNames } from '../../base/sql-text.js'
import type { Finding } from '../../check/finding.js'
import type { ProofVerdict } from '../prove/prove-table.js'
import { filterable } from './findings-section.js'
import { badge, type Status } from './marks.js'
import { type Content, html, type Markup } from './markup.js'
import type { Proofs } from './report-data.js'

const STATUS: Readonly<Record<ProofVerdict, Status>> = {
  leaks: 'leaks',
  undecided: 'untested',
  proved: 'holds',
}

/** A leak's story and the server's words on a failed replay may quote rows, which the page must not. */
export function withoutStory({ rule, severity, object, message, fix }: Finding): Finding {
  const told = rule.startsWith('leak')
    ? message.replace(/\n.*/s, '')
    : message.replace(/(failed on the server):.*/s, '$1.')
  return { rule, severity, object, fix, message: told }
}

function countOf({ tables }: Proofs, wanted: string): number {
  return tables.filter(({ verdict }) => verdict === wanted).length
}

export function proofsHeadline(proofs: Proofs): string {
  if (countOf(proofs, 'leaks') > 0) return 'Rows leak'
  return countOf(proofs, 'proved') === 0
    ? 'Not proved'
    : countOf(proofs, 'undecided') > 0
      ? 'Partly proved'
      : 'Proved for all data'
}

export function proofBadges(proofs: Proofs): Content {
  return Object.entries(STATUS).map(
    ([verdict, status]) =>
      countOf(proofs, verdict) > 0 && badge(status, `${countOf(proofs, verdict)} ${verdict}`),
  )
}

export function proofsSection({ tables, findings }: Proofs): Markup {
  const byTable = groupBy(findings, ({ object }) => object)
  const rows = tables.map(({ table, verdict, keys }) => {
    const own = byTable.get(table) ?? []
    return html`<tr ${filterable([table, verdict, ...own.map(({ rule }) => rule)], verdict !== 'proved' || own.length > 0)}>
      <th scope="row"><code>${table}</code></th><td>${badge(STATUS[verdict], verdict)}</td>
      <td>${displayNames(keys) || 'none'}</td><td>${own.map(({ message }) => html`<div>${message}</div>`)}</td>
    </tr>`
  })
  return html`<section id="proofs">
    <h2>Proofs</h2>
    <p class="about">A table is proved if, whatever the rows, tenants are apart in it and nobody promotes themselves.
      <code>kysely-rls prove</code> prints the statements behind a leak.</p>
    <div class="scroll"><table class="policies">
      <thead><tr>${['Table', 'Verdict', 'Keys', 'Notes'].map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
      <tbody>${rows}</tbody>
    </table></div>
  </section>`
}
