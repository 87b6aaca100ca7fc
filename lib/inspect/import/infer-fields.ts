import type { SettingRead } from '../../analysis/expression/mentions.js'
import { BYPASS_SETTING, settingProblem } from '../../context/context-field.js'
import type { FieldType } from '../../context/field-types.js'
import { compareText } from '../../policy/security-state.js'

export interface InferredField {
  readonly name: string
  readonly type: FieldType
  readonly setting: string
}

const CLAIMS = 'request.jwt.claims'
/** Supabase's functions still try PostgREST's old settings first, which would then override the claims. */
const OLD_CLAIM = /^request\.jwt\.claim(\.|$)/

const FIELD_TYPES: ReadonlyMap<string, FieldType> = new Map([
  ['int2', 'integer'],
  ['int4', 'integer'],
  ['int8', 'bigint'],
  ['numeric', 'numeric'],
  ['uuid', 'uuid'],
  ['bool', 'boolean'],
  ['date', 'date'],
  ['timestamptz', 'timestamptz'],
  ['json', 'jsonb'],
  ['jsonb', 'jsonb'],
  ['text', 'text'],
  ['varchar', 'text'],
])

/** A type that no field has is read from text. */
function fieldType(cast: string): FieldType {
  const type = FIELD_TYPES.get(cast.replace(/\[\]$/, ''))
  if (!type || !cast.endsWith('[]')) return type ?? 'text'
  return type === 'jsonb' ? 'text' : (`${type}[]` as FieldType)
}

function camelCase(parts: readonly string[]): string {
  const [first = 'setting', ...rest] = parts.flatMap((part) => part.split('_')).filter((word) => word !== '')
  const lowered = (word: string): string => (word === word.toUpperCase() ? word.toLowerCase() : word)
  const words = rest.map((word) => lowered(word).replace(/^[a-z]/, (letter) => letter.toUpperCase()))
  return lowered(first).replace(/^[A-Z]/, (letter) => letter.toLowerCase()) + words.join('')
}

/** The setting's last part, or as many more as it takes to be unique. */
function fieldName(setting: string, taken: ReadonlySet<string>): string {
  const parts = setting.split('.')
  for (let count = 1; ; count++) {
    const name = camelCase(parts.slice(-count)) + (count > parts.length ? count - parts.length + 1 : '')
    if (!taken.has(name)) return name
  }
}

/** Text suits every reader, so it is the answer when they disagree. */
function commonType(types: ReadonlySet<FieldType>): FieldType {
  if (types.size === 2 && types.has('integer') && types.has('bigint')) return 'bigint'
  return types.size === 1 ? ([...types][0] as FieldType) : 'text'
}

/** A context field for each setting that is read. What cannot be one goes into `warnings`. */
export function inferFields(reads: readonly SettingRead[], warnings: string[]): InferredField[] {
  const settings = new Map<string, { setting: string; types: Set<FieldType> }>()
  let computed = false
  for (const { setting, type } of reads) {
    if (setting === undefined) {
      computed = true
      continue
    }
    const entry = settings.get(setting.toLowerCase()) ?? { setting, types: new Set() }
    settings.set(setting.toLowerCase(), entry)
    if (type) entry.types.add(fieldType(type))
  }
  if (computed) {
    warnings.push(
      'A call of current_setting computes the name of its setting: add a context field for each that it can read.',
    )
  }

  const fields: InferredField[] = []
  for (const [key, { setting, types }] of [...settings].sort(([a], [b]) => compareText(a, b))) {
    if (OLD_CLAIM.test(key) && settings.has(CLAIMS)) continue
    if (key === BYPASS_SETTING) {
      warnings.push(
        `Policies read ${BYPASS_SETTING}. For rls.bypass() to set it, give createRls \`bypass: 'setting'\` and generate.`,
      )
      continue
    }
    if (settingProblem(setting)) {
      warnings.push(
        `Policies read the setting ${JSON.stringify(setting)}, which cannot be a context field, so rls.run() will not set it.`,
      )
      continue
    }
    const name = fieldName(setting, new Set(fields.map((field) => field.name)))
    fields.push({ name, type: commonType(types), setting })
  }
  return fields
}
