import { type Expression, partsOf, withoutCasts } from '../../../analysis/expression/expression.js'
import { sqlComment } from '../../../base/sql-text.js'
import { at, type Rule } from '../rule.js'

// Supabase's and Clerk's names for the part of a token that its user writes.
const CLAIM = /^(?:\{"?|\$\.)?(user_metadata|unsafe_metadata|unsafeMetadata)\b/
// PostgREST copies the request into these, and any client names its own application.
const SETTING = /^(request\.(headers?|cookies?)\b|application_name$|request\.jwt\.claims?\.user_metadata)/

function editableIn(part: Expression): string | undefined {
  if (part.kind === 'setting') return part.name && SETTING.test(part.name) ? part.name : undefined
  if (part.kind === 'column') return part.name === 'raw_user_meta_data' ? part.name : undefined
  if (part.kind !== 'operator' && part.kind !== 'call' && part.kind !== 'other') return undefined
  const [from, ...keys] = part.args
  // A key of the row's own JSON is no claim.
  if (!from || !partsOf(from).some(({ kind }) => kind === 'setting' || kind === 'unreadable'))
    return undefined
  if (part.kind === 'operator' && !/^(->>?|#>>?|@[>?@])$/.test(part.name)) return undefined
  const texts = keys
    .flatMap(partsOf)
    .map(withoutCasts)
    .map((key) => (key.kind === 'constant' ? `${key.value}` : ''))
  return texts.map((text) => CLAIM.exec(text)?.[1]).find(Boolean)
}

export const userEditableClaim: Rule = {
  name: 'user-editable-claim',
  severity: 'error',
  summary: 'A policy trusts a claim or a header that users write themselves.',
  *judge(subject) {
    for (const access of subject.filtered) {
      for (const { policy, expression } of subject.clausesInUse(access)) {
        const claim = partsOf(expression).map(editableIn).find(Boolean)
        if (!claim) continue
        yield {
          ...at(access, access.table),
          detail: policy.name,
          message: `Policy "${policy.name}" trusts ${claim}, which users write themselves, so anyone can claim another tenant's rows.`,
          cause: {
            key: claim,
            message: `Policies of these tables trust ${claim}, which users write themselves, so anyone can claim another tenant's rows.`,
          },
          fix: sqlComment(
            'Read a value that only the server sets, such as app_metadata or a membership table.',
          ),
        }
      }
    }
  },
}
