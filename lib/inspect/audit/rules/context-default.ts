import { displayName, quoteIdentifier } from '../../../base/sql-text.js'
import type { Rule } from '../rule.js'

export const contextDefault: Rule = {
  name: 'context-default',
  severity: 'warning',
  summary: 'A role or the database gives a context setting a default.',
  *judge(subject) {
    const { graph, catalog } = subject
    const settings = subject.contextSettings()
    const { database } = catalog.server
    for (const { role: login, inDatabase, setting } of catalog.settingDefaults) {
      if (!settings.has(setting.toLowerCase())) continue
      // A role's defaults apply when it logs in, and not when another switches to it.
      const starts = (role: string): boolean => {
        if (login === null) return true
        const { canLogin, superuser } = graph.role(login) ?? {}
        return canLogin === true && (superuser || graph.canUse(login, role))
      }
      const object = displayName(login ?? database)
      const where = inDatabase ? ` in database ${quoteIdentifier(database)}` : ''
      const target =
        login === null && inDatabase
          ? `database ${quoteIdentifier(database)}`
          : `role ${login === null ? 'all' : quoteIdentifier(login)}${where}`
      for (const role of subject.roles.filter(starts)) {
        yield {
          role,
          object,
          detail: `${setting}${login !== null && inDatabase ? ' in this database' : ''}`,
          path: [displayName(role), `${login === null ? 'connects to' : 'logs in as'} ${object}`],
          message: `Every session ${login === null ? 'on' : 'of'} ${object} starts with ${setting} set, so a statement with no context gets that value's rows instead of none.`,
          fix: `alter ${target} reset ${setting.split('.').map(quoteIdentifier).join('.')};`,
        }
      }
    }
  },
}
