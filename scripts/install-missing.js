// Lets `npm start` and `npm test` work right after `git clone`, so it may import Node's modules alone.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'

const root = new URL('..', import.meta.url)
const { dependencies, devDependencies } = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'))
const missing = Object.keys({ ...dependencies, ...devDependencies }).filter(
  (name) => !existsSync(new URL(`node_modules/${name}/package.json`, root)),
)

if (missing.length > 0) {
  console.log(`Installing ${missing.length} missing packages`)
  // The specs and the example run from the sources, so neither the build nor an install script is needed.
  const { status } = spawnSync('npm ci --include=dev --ignore-scripts', {
    cwd: root,
    stdio: 'inherit',
    shell: true,
  })
  process.exitCode = status ?? 1
}
