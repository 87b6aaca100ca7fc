import { DEFAULT_LOCK_TIMEOUT } from '../../ddl/lock-timeout.js'
import { oidArraySql } from '../../ddl/statement-sql.js'
import { type MigrationFile, readScript } from '../files/migration-file.js'
import { relationsNamed } from '../files/named-relations.js'
import { outlineScript } from '../files/script-outline.js'
import { runDeferredChecks } from './deferred-checks.js'
import { explainPolicyFailure } from './explain-failure.js'
import type { Step } from './migration-run.js'
import { runScript } from './script/run-script.js'

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 }

/** Every file sets a timeout for psql. It counts here only if somebody has changed it. */
function editedTimeout(statement: string | undefined): number | undefined {
  const [, amount, unit = 'ms'] = /(\d{1,10}(?:\.\d{1,9})?) ?(ms|s|min|h|d)?'?$/.exec(statement ?? '') ?? []
  const timeout = Math.ceil(Number(amount) * (UNITS[unit] as number))
  return amount === undefined || timeout === DEFAULT_LOCK_TIMEOUT ? undefined : timeout
}

export function policyStep(
  name: string,
  file: MigrationFile,
  direction: Step['direction'],
  lockTimeout: number | undefined,
  warn: (message: string) => void,
): Step {
  return {
    name,
    direction,
    kind: 'policy',
    tables: outlineScript(file[direction]).locked,
    lockTimeout: lockTimeout ?? editedTimeout(readScript(file, direction).lockTimeout),
    work: async (trx) => {
      try {
        await runDeferredChecks(trx, oidArraySql(relationsNamed(file), ''))
        await runScript(trx, { name, file, direction, warn })
      } catch (error) {
        throw explainPolicyFailure(name, error)
      }
    },
  }
}
