import { COMMANDS } from '../../policy/security-state.js'
import type { Access } from '../testing/table-access.js'
import { severityBadges } from './findings-section.js'
import { ACCESS, accessMark, badge } from './marks.js'
import { html, type Markup } from './markup.js'
import { type Entry, entryFilter } from './table-section.js'

function matrixRow(entry: Entry): Markup {
  const { id, name, protection, isolation, findings, access } = entry
  const cells = access.flatMap((line) =>
    COMMANDS.map(
      (command) =>
        html`<td class="${command}" title="${line && `${command}: ${ACCESS[line[command]][2]}`}">${line && accessMark(line[command])}</td>`,
    ),
  )
  return html`<tr ${entryFilter(entry)}>
    <th scope="row"><a href="#${id}"><code>${name}</code></a></th>
    <td>${protection}</td><td>${isolation && badge(isolation.verdict)}</td><td>${severityBadges(findings)}</td>${cells}
  </tr>`
}

function legend(entries: readonly Entry[]): Markup {
  const used = new Set(entries.flatMap(({ access }) => access.flatMap((line) => Object.values(line ?? {}))))
  const shown = (Object.keys(ACCESS) as Access[]).filter((access) => used.has(access))
  return html`<ul class="legend">${shown.map((access) => html`<li>${accessMark(access)}${ACCESS[access][2]}</li>`)}</ul>`
}

export function matrixSection(contexts: readonly string[], entries: readonly Entry[]): Markup {
  const initials = COMMANDS.map(
    (command) =>
      html`<th scope="col" class="${command}"><abbr title="${command}">${command[0]?.toUpperCase()}</abbr></th>`,
  )
  return html`<section id="matrix">
    <h2>Access</h2>
    <p class="about">The rows that each context reaches by select (S), insert (I), update (U) and delete (D).
      ${contexts.length === 1 && html`Name contexts with <code>--as</code> to see more than anonymous.`}</p>
    ${legend(entries)}
    <div class="scroll"><table class="matrix${contexts.length > 4 && ' wide'}">
      <thead>
        <tr>
          ${['Table', 'Protection', 'Isolation', 'Findings'].map((text) => html`<th scope="col" rowspan="2">${text}</th>`)}
          ${contexts.map((name) => html`<th scope="colgroup" colspan="4" class="context">${name}</th>`)}
        </tr>
        <tr>${contexts.map(() => initials)}</tr>
      </thead>
      <tbody>${entries.map(matrixRow)}</tbody>
    </table></div>
  </section>`
}
