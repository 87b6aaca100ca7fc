// Runs mocha on the files given, or on all of spec/. Mocha would add a `spec` from its config to them.
import { spawn } from 'node:child_process'

const MODES = {
  '--docker': { env: { TEST_DOCKER: '1' } },
  '--fuzz': { env: { FUZZ_OPERATIONS: process.env.FUZZ_OPERATIONS ?? '1000000' }, options: ['--timeout=0'] },
  // These install from the registry, so `npm test` leaves them out.
  '--package': { files: 'spec/package/*.check.ts', options: ['--timeout=600000'] },
}

const given = process.argv.slice(2)
const mode = MODES[given.find((argument) => Object.hasOwn(MODES, argument))] ?? {}
const options = given.filter((argument) => !Object.hasOwn(MODES, argument))
const files = options.some((option) => /(^|[\\/])spec([\\/]|$)|\.spec\.ts$/.test(option))
  ? []
  : [mode.files ?? 'spec']

const mocha = spawn(
  process.execPath,
  ['node_modules/mocha/bin/mocha.js', ...files, ...(mode.options ?? []), ...options],
  { stdio: 'inherit', env: { ...process.env, ...mode.env } },
)
// Wait for mocha, which still has servers and databases to remove.
let interrupted = false
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => {
    interrupted = true
    mocha.kill('SIGINT')
  })
}
mocha.on('exit', (code) => process.exit(interrupted ? 130 : (code ?? 1)))
