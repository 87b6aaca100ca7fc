// Runs mocha on the files given, or on those of a mode. Mocha would add a `spec` from its config to them.
import { spawn } from 'node:child_process'
import { availableParallelism } from 'node:os'

/** These start other products: browsers, poolers, frameworks, tracers, the manual's pages and whole projects. */
const INTEGRATION = [
  'spec/compatibility/release.spec.ts',
  'spec/dialect/scaling/pgbouncer.spec.ts',
  'spec/dialect/tracers/**/*.spec.ts',
  'spec/docs/{examples,runner}.spec.ts',
  'spec/http/next*.spec.ts',
  'spec/inspect/report/in-chromium.spec.ts',
  'spec/migration/backups.spec.ts',
  'spec/migration/kysely-ctl.spec.ts',
  'spec/migrations-example/scripts.spec.ts',
  'spec/project/codegen.spec.ts',
]

const QUICK = { files: ['spec', ...INTEGRATION.map((pattern) => `--ignore=${pattern}`)] }

const MODES = {
  '--docker': { ...QUICK, env: { TEST_DOCKER: '1' } },
  '--fuzz': { env: { FUZZ_OPERATIONS: process.env.FUZZ_OPERATIONS ?? '1000000' }, options: ['--timeout=0'] },
  '--integration': { files: INTEGRATION },
  // These install from the registry, so `npm test` leaves them out.
  '--package': { files: ['spec/package/*.check.ts'], options: ['--timeout=600000'] },
}

const given = process.argv.slice(2)
const mode = MODES[given.find((argument) => Object.hasOwn(MODES, argument))] ?? QUICK
const options = given.filter((argument) => !Object.hasOwn(MODES, argument))
const paths = options.filter((option) => /^(?!-)(.*[\\/])?spec([\\/]|$)|^[^-].*\.spec\.ts$/.test(option))
const files = paths.length > 0 ? [] : mode.files

// Mocha kills its workers, so only a single process can remove its databases from a server that it was given.
// A spec mostly waits for the server or the server for it, so there is one worker more than there are cores.
const serial = process.env.TEST_DATABASE_URL || (paths.length === 1 && /^[^*]*\.ts$/.test(paths[0]))
const jobs = options.some((option) => /^(-j|--jobs)/.test(option))
  ? []
  : [`--jobs=${Math.min(availableParallelism() + 1, 6)}`]
const workers = serial ? [] : ['--parallel', ...jobs]

const mocha = spawn(
  process.execPath,
  ['node_modules/mocha/bin/mocha.js', ...files, ...workers, ...(mode.options ?? []), ...options],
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
