/** The error that `work` fails with. It is itself a failure if `work` succeeds. */
export async function rejection(work: PromiseLike<unknown> | (() => unknown)): Promise<any> {
  try {
    await (typeof work === 'function' ? work() : work)
  } catch (error) {
    return error
  }
  throw new Error('Expected an error, but the call succeeded')
}
