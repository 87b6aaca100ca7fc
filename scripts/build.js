import { spawnSync } from 'node:child_process'
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { transformSync } from 'esbuild'

const root = fileURLToPath(new URL('..', import.meta.url))
const dist = join(root, 'dist')

function toCommonJs(code) {
  const portable = code.replaceAll('import.meta.url', "require('node:url').pathToFileURL(__filename).href")
  // The extension makes a default import mean what it means to Node.
  const options = { sourcefile: 'module.mjs', format: 'cjs', platform: 'node' }
  return transformSync(portable, { ...options, logOverride: { 'empty-import-meta': 'error' } }).code
}

// Kysely 0.28 gives `require` other classes and types than `import`. Without a copy that requires it too, a
// CommonJS project could not pass RlsDialect to its Kysely, nor catch a session's NoResultError by class.
function writeCommonJsCopy() {
  const files = readdirSync(dist, { recursive: true }).filter(
    (file) => /\.(js|d\.ts)$/.test(file) && !file.startsWith(`cli${sep}`),
  )
  for (const file of files) {
    const text = readFileSync(join(dist, file), 'utf8')
    const target = join(dist, 'cjs', file)
    mkdirSync(dirname(target), { recursive: true })
    writeFileSync(target, file.endsWith('.js') ? toCommonJs(text) : text)
  }
  writeFileSync(join(dist, 'cjs/package.json'), '{ "type": "commonjs", "sideEffects": false }\n')
}

rmSync(dist, { recursive: true, force: true })
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
const { status } = spawnSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], {
  cwd: root,
  stdio: 'inherit',
})
if (status !== 0) process.exit(status ?? 1)
writeCommonJsCopy()
chmodSync(join(dist, 'cli/bin.js'), 0o755)
