import { groupBy } from '../../base/group-by.js'
import type { Finding } from '../../check/finding.js'
import type { PolicyState } from '../../policy/security-state.js'
import { GRAVEST_FIRST } from '../verify/verify-path.js'
import { filterable } from './findings-section.js'
import { badge } from './marks.js'
import { type Content, html, type Markup } from './markup.js'
import type { Isolation, ReportTable } from './report-data.js'

/** A table with its place on the page, and the drift and audit findings about it. */
export interface Entry extends ReportTable {
  readonly id: string
  readonly findings: readonly Finding[]
}

export function entryFilter({ name, protection, policies, isolation, findings }: Entry): Markup {
  const words = [
    name,
    protection,
    isolation?.verdict ?? '',
    ...policies.map((policy) => policy.name),
    ...(isolation?.attempts ?? []).map(({ path }) => path),
    ...findings.flatMap(({ rule, severity }) => [rule, severity]),
  ]
  const doubtful = isolation !== undefined && isolation.verdict !== 'holds'
  return filterable([...new Set(words)], doubtful || findings.some(({ severity }) => severity !== 'info'))
}

function policyRow({ name, kind, command, roles, using, withCheck }: PolicyState): Markup {
  const clauses = using === withCheck ? { 'using, with check': using } : { using, 'with check': withCheck }
  return html`<tr>
    <th scope="row"><code>${name}</code></th><td>${kind}</td><td>${command}</td><td>${roles.join(', ')}</td>
    <td>${Object.entries(clauses).map(
      ([label, sql]) =>
        sql !== null && html`<div><span class="faint">${label}</span> <code>${sql}</code></div>`,
    )}</td>
  </tr>`
}

function policyTable(policies: readonly PolicyState[]): Markup {
  if (policies.length === 0) return html`<p class="faint">No policies.</p>`
  const headings = ['Policy', 'Kind', 'Command', 'To', 'Condition']
  return html`<div class="scroll"><table class="policies">
    <thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
    <tbody>${policies.map(policyRow)}</tbody>
  </table></div>`
}

function attemptList({ verdict, reason, attempts, sampled, shared }: Isolation): Content {
  const sorted = GRAVEST_FIRST.flatMap((wanted) => attempts.filter((attempt) => attempt.verdict === wanted))
  const groups = groupBy(sorted, (a) => [a.path, a.verdict, a.verdict === 'closed' || a.reason].join('\0'))
  const lines = [...groups.values()].map((group) => {
    const [{ verdict, via, path }] = group as [Isolation['attempts'][number]]
    const reason = [...new Set(group.map((attempt) => attempt.reason))].join('; ')
    const names = group.map(({ attempt, constraint }) => (constraint ? `${attempt} ${constraint}` : attempt))
    return html`<li>${badge(verdict)}<div>${names.join(', ')}${via !== 'table' && html` through the ${via} <code>${path}</code>`}${
      verdict !== 'holds' && html`<span class="faint">: ${reason}</span>`
    }</div></li>`
  })
  const explained = verdict !== 'untested' || attempts.some((attempt) => attempt.verdict === 'untested')
  return html`<h4>Attempts to cross${sampled && ', on a sample of its rows'}</h4>
    <ul class="attempts">
      ${!explained && html`<li>${badge('untested')}<div>${reason}</div></li>`}
      ${lines}
      ${shared.map(
        ({ contexts, count }) =>
          html`<li>${badge('info', 'shared')}<div>${contexts.join(' and ')} both see ${count} of the sampled rows</div></li>`,
      )}
    </ul>`
}

export function tableSection(entry: Entry): Markup {
  const { id, name, facts, policies, isolation } = entry
  return html`<article class="table" id="${id}" ${entryFilter(entry)}>
    <h3><code>${name}</code> ${isolation && badge(isolation.verdict)}</h3>
    <p class="about">${facts.join(' · ')}</p>
    ${policyTable(policies)}
    ${isolation && attemptList(isolation)}
  </article>`
}
