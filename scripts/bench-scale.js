// Runs the scripts in bench/scale one after another, so that none slows the next.
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'

// Ctrl-C reaches the running script too, which needs a moment to remove its server.
process.on('SIGINT', () => {})

for (const name of readdirSync('bench/scale')
  .filter((file) => file.endsWith('.ts'))
  .sort()) {
  console.log(`\nbench/scale/${name}`)
  const { status } = spawnSync(process.execPath, ['--import=tsx', `bench/scale/${name}`], {
    stdio: 'inherit',
  })
  if (status !== 0) process.exit(status ?? 1)
}
