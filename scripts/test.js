// Runs mocha on the files given, or on all of spec/. Mocha would add a `spec` from its config to them.
import { spawn } from 'node:child_process'
import { existsSync } from 'node:fs'

const given = process.argv.slice(2)
const options = given.filter((argument) => argument !== '--docker')
const files = options.some((option) => option.startsWith('spec') && existsSync(option)) ? [] : ['spec']
const env = given.includes('--docker') ? { ...process.env, TEST_DOCKER: '1' } : process.env

const mocha = spawn(process.execPath, ['node_modules/mocha/bin/mocha.js', ...files, ...options], {
  stdio: 'inherit',
  env,
})
// Wait for mocha, which still has servers and databases to remove.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => mocha.kill('SIGINT'))
mocha.on('exit', (code) => process.exit(code ?? 1))
