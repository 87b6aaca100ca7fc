import { createHash } from 'node:crypto'
import { groupBy } from '../../base/group-by.js'
import type { Finding } from '../../check/finding.js'
import { findingsSection, severityBadges } from './findings-section.js'
import { badge, SYMBOLS } from './marks.js'
import { type Content, html, Markup } from './markup.js'
import { matrixSection } from './matrix-section.js'
import { PAGE_SCRIPT } from './page-script.js'
import { PAGE_STYLE } from './page-style.js'
import type { ReportData } from './report-data.js'
import { type Entry, tableSection } from './table-section.js'

function hash(text: string): string {
  return `'sha256-${createHash('sha256').update(text).digest('base64')}'`
}

function tile(id: string, title: string, headline: string, badges: Content): Markup {
  return html`<a class="tile" href="#${id}"><b>${title}</b><strong>${headline}</strong>${badges}</a>`
}

function isolationTile({ tables, verified }: ReportData): Markup {
  const [leaks = 0, untested = 0, holds = 0] = ['leaks', 'untested', 'holds'].map(
    (verdict) => tables.filter(({ isolation }) => isolation?.verdict === verdict).length,
  )
  const proven = untested > 0 ? 'Not fully tested' : 'No attempt crossed'
  const headline = leaks > 0 ? 'Rows leak' : holds > 0 ? proven : 'Not tested'
  return tile('tables', 'Isolation', headline, [
    leaks > 0 && badge('leaks', `${leaks} ${leaks === 1 ? 'leaks' : 'leak'}`),
    untested > 0 && badge('untested', `${untested} untested`),
    holds > 0 && badge('holds', `${holds} ${holds === 1 ? 'holds' : 'hold'}`),
    !verified && badge('untested', 'verify was not run'),
  ])
}

function findingsTile(id: string, title: string, findings: readonly Finding[], clean: string): Markup {
  const count = `${findings.length} ${findings.length === 1 ? 'finding' : 'findings'}`
  return findings.length > 0
    ? tile(id, title, count, severityBadges(findings))
    : tile(id, title, clean, badge('holds', 'no findings'))
}

export function renderReport(data: ReportData): string {
  const { title, facts, contexts, drift, audit } = data
  const findings = groupBy([...drift, ...audit], ({ object }) => object)
  const entries = data.tables.map(
    (table, at): Entry => ({ ...table, id: `table-${at + 1}`, findings: findings.get(table.name) ?? [] }),
  )
  // Should markup ever get through, the browser still runs and fetches nothing for it.
  const policy = `default-src 'none'; style-src ${hash(PAGE_STYLE)}; script-src ${hash(PAGE_SCRIPT)}; base-uri 'none'; form-action 'none'`

  return html`<!doctype html>
    <html lang="en">
    <head>
      <meta charset="utf-8">
      <meta http-equiv="Content-Security-Policy" content="${policy}">
      <meta name="viewport" content="width=device-width, initial-scale=1">
      <title>${title}</title>
      <style>${new Markup(PAGE_STYLE)}</style>
    </head>
    <body>
      <svg hidden>${new Markup(SYMBOLS)}</svg>
      <header>
        <h1>${title}</h1>
        <dl>${facts.map(([label, value]) => html`<div><dt>${label}</dt><dd>${value}</dd></div>`)}</dl>
        <nav class="tiles">
          ${isolationTile(data)}
          ${findingsTile('drift', 'Drift', drift, 'Matches the registry')}
          ${findingsTile('audit', 'Audit', audit, data.setAside.length > 0 ? `${data.setAside.length} set aside` : 'No way around found')}
        </nav>
      </header>
      <main>
        <div id="filter" role="search" hidden>
          <input id="search" type="search" aria-label="Filter" placeholder="Filter by table, policy, rule or verdict">
          <label><input id="attention" type="checkbox"> Only what needs attention</label>
          <output id="shown"></output>
        </div>
        ${matrixSection(contexts, entries)}
        ${findingsSection('drift', 'Drift', 'Where the database differs from the registry.', drift)}
        ${findingsSection('audit', 'Audit', "Ways for the app's role to get around the policies.", audit, data.setAside)}
        <section id="tables" class="${entries.length > 50 && 'long'}">
          <h2>Tables</h2>
          <p class="about">The live policies, with <code>ctx.name</code> for a context field. An attempt holds if it is
            allowed on a context's own rows and refused on another's. It is closed if there is nothing to try.</p>
          ${entries.map(tableSection)}
        </section>
      </main>
      <footer class="about">Made by kysely-rls. It holds no row data: <code>kysely-rls verify</code> prints the statement behind each leak.</footer>
      <script>${new Markup(PAGE_SCRIPT)}</script>
    </body>
    </html>
  `.text
}
