import type { FieldOptions, FieldType, ScalarType } from './field-types.js'
import { SCALAR_RULES } from './scalar-rules.js'

/** While it is `'true'`, the policies of a registry with `bypass: 'setting'` allow everything. */
export const BYPASS_SETTING = 'rls.bypass_rls'

/** A field with its defaults filled in. */
export interface ContextField {
  readonly name: string
  readonly type: FieldType
  readonly optional: boolean
  readonly setting: string
  readonly schema: FieldOptions['schema']
}

export function elementType(type: FieldType): ScalarType | 'jsonb' {
  return type.replace(/\[\]$/, '') as ScalarType | 'jsonb'
}

export function defaultSetting(fieldName: string): string {
  const words = fieldName.replace(/([a-z0-9])([A-Z])/g, '$1_$2').replace(/([A-Z])([A-Z][a-z])/g, '$1_$2')
  return `rls.${words.toLowerCase()}`
}

const SETTING_PART = /^[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*$/
// Prefixes that the server's own modules and well-known extensions reserve.
const MODULE_PREFIX = /^(pg_\w+|plpgsql|plperl|pltcl|auto_explain|auth_delay|postgres_fdw|pgaudit|citus)\./i

export function settingProblem(setting: unknown): string | undefined {
  if (typeof setting !== 'string') return 'must be a string'
  const parts = setting.split('.')
  if (parts.length < 2 || MODULE_PREFIX.test(setting)) {
    return "collides with PostgreSQL's own settings: give it a prefix of yours, such as `app.`"
  }
  if (!parts.every((part) => SETTING_PART.test(part))) {
    return 'must be words of letters, digits and `_`, joined by dots: name one with `setting`'
  }
  if (parts.some((part) => Buffer.byteLength(part) > 63)) {
    return 'has a part longer than 63 bytes, where PostgreSQL would cut it: name a shorter one with `setting`'
  }
  if (setting.toLowerCase() === BYPASS_SETTING) return 'is the bypass setting: name another with `setting`'
  return undefined
}

/** Fills in each field's defaults. A field that is at fault goes into `problems` instead. */
export function resolveFields(
  declared: readonly (readonly [string, FieldType | FieldOptions])[],
  problems: string[],
): ContextField[] {
  const fields: ContextField[] = []
  for (const [name, declaration] of declared) {
    const report = (problem: string): number => problems.push(`context field "${name}": ${problem}`)
    const options = typeof declaration === 'string' ? { type: declaration } : { ...declaration }
    const {
      type,
      optional = false,
      setting = defaultSetting(name),
      schema,
      ...unknown
    } = options as FieldOptions

    for (const option of Object.keys(unknown)) {
      report(`unknown option "${option}": use type, optional, setting or schema`)
    }
    if (type !== 'jsonb' && !(typeof type === 'string' && Object.hasOwn(SCALAR_RULES, elementType(type)))) {
      report(`unknown type "${type}": use ${Object.keys(SCALAR_RULES).join(', ')}, [] of those, or jsonb`)
      continue
    }
    if (name === '__proto__' || fields.some((field) => field.name === name)) {
      report('the name is already taken')
      continue
    }

    const problem = settingProblem(setting)
    const twin =
      !problem && fields.find((field) => `${field.setting}`.toLowerCase() === setting.toLowerCase())
    if (problem) report(`its setting "${setting}" ${problem}`)
    if (twin) {
      report(`its setting "${setting}" is also that of "${twin.name}", as setting names ignore case`)
    }
    fields.push({ name, type, optional: optional === true, setting, schema })
  }
  return fields
}
