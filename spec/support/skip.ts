/** Skips the running test, or the suite of a `before` hook, with the reason in its title. */
export function skip(context: Mocha.Context, reason: string): never {
  const target = context.test!.type === 'hook' ? context.test!.parent! : context.test!
  target.title += ` (skipped: ${reason})`
  if (context.test!.type === 'hook') console.log(`      skipped: ${reason}`)
  return context.skip()
}
