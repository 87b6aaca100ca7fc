import { type Expression, withoutCasts } from './expression.js'

/** Looks through the `coalesce` and `nullif` that a setting is read with. */
function origin(expression: Expression): Expression {
  const inner = withoutCasts(expression)
  const passes = inner.kind === 'coalesce' || (inner.kind === 'operator' && inner.name === 'nullif')
  return passes && inner.args[0] ? origin(inner.args[0]) : inner
}

function textOf(expression: Expression | undefined): string | undefined {
  const inner = expression && withoutCasts(expression)
  return inner?.kind === 'constant' ? `${inner.value}` : undefined
}

/** The name of the top-level claim that this reads from PostgREST's token, as `auth.role()` does. */
function claimOf(expression: Expression): string | undefined {
  const read = origin(expression)
  if (read.kind === 'setting') return /^request\.jwt\.claim\.(.+)/.exec(read.name ?? '')?.[1]
  if (read.kind !== 'operator' || read.name !== '->>' || !read.args[0]) return undefined
  const token = origin(read.args[0])
  const isToken = token.kind === 'setting' && /^request\.jwt\.claims?$/.test(token.name ?? '')
  return isToken ? textOf(read.args[1]) : undefined
}

/**
 * Who passes one of Supabase's usual tests of a token. Any user can sign in, with a second factor too.
 * `service_role` has BYPASSRLS, so no policy ever meets its token.
 */
export function whoPasses(test: Expression): 'any user' | 'nobody' | undefined {
  if (test.kind !== 'operator' || !['=', 'any=', 'IS_FALSE', 'IS_NOT_TRUE'].includes(test.name))
    return undefined
  const claim = test.args.map(claimOf).find(Boolean)
  const wanted = test.args
    .map(withoutCasts)
    .flatMap((side) => (side.kind === 'list' ? side.args : side))
    .filter((item) => claimOf(item) === undefined)
    .map(textOf)
  if (claim === 'role' && wanted.join() === 'service_role') return 'nobody'
  const signedIn =
    claim === 'role' ? wanted.includes('authenticated') : claim === 'aal' || claim === 'is_anonymous'
  return signedIn ? 'any user' : undefined
}
