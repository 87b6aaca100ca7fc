import type { Finding, Severity } from '../../check/finding.js'
import { badge } from './marks.js'
import { type Content, html, type Markup } from './markup.js'
import type { SetAside } from './report-data.js'

const GRAVEST_FIRST: readonly Severity[] = ['error', 'warning', 'info']

/** Such as `2 errors` and `1 warning`. */
export function severityBadges(findings: readonly Finding[]): Markup[] {
  return GRAVEST_FIRST.flatMap((severity) => {
    const count = findings.filter((finding) => finding.severity === severity).length
    const plural = count > 1 && severity !== 'info' ? 's' : ''
    return count === 0 ? [] : badge(severity, `${count} ${severity}${plural}`)
  })
}

/** The attributes that the filter reads. */
export function filterable(words: readonly string[], attention: boolean): Markup {
  return html`data-words="${words.join(' ')}"${attention && html` data-attention`}`
}

function findingItem({ severity, object, rule, message, fix }: Finding): Markup {
  const [summary, ...details] = message.split('\n')
  return html`<article class="finding" ${filterable([object, rule, severity, ...details], severity !== 'info')}>
    <h3>${badge(severity)} <code>${object}</code> <span class="faint">${rule}</span></h3>
    <p class="message">${summary}</p>
    ${details.length > 0 && html`<p class="message faint"><code>${details.join('\n')}</code></p>`}
    ${fix && html`<pre aria-label="Fix">${fix}</pre>`}
  </article>`
}

function setAsideItem({ rule, object, reason }: SetAside): Markup {
  return html`<li ${filterable([object, rule], false)}><code>${object}</code> <span class="faint">${rule}:</span> ${reason}</li>`
}

export function findingsSection(
  id: string,
  title: string,
  about: string,
  findings: readonly Finding[],
  setAside: readonly SetAside[] = [],
): Content {
  const sorted = GRAVEST_FIRST.flatMap((severity) => findings.filter((f) => f.severity === severity))
  return html`<section id="${id}">
    <h2>${title} ${sorted.length === 0 && badge('holds', 'no findings')}</h2>
    ${sorted.length > 0 && html`<p class="about">${about}</p>`}
    ${sorted.map(findingItem)}
    ${setAside.length > 0 && html`<h4>Set aside</h4><ul>${setAside.map(setAsideItem)}</ul>`}
  </section>`
}
