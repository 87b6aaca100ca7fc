#!/usr/bin/env node
import { describeError } from './describe-error.js'
import { EXIT } from './exit-code.js'
import { hidePasswords } from './hide-passwords.js'
import { runProgram } from './run-program.js'

const { env, stdout, stderr } = process
const argv = process.argv.slice(2)

// A reader such as `head` may close the pipe early, which changes nothing about the result.
stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error
})

// A config is the user's code, and may throw from a timer. Node would print a stack and exit with 1.
process.on('uncaughtException', (error) => {
  stderr.write(`error: ${hidePasswords(describeError(error), [...argv, env.DATABASE_URL])}\n`)
  process.exit(EXIT.failed)
})

// Were the command left waiting for something that never comes, Node would exit with 0.
process.exitCode = EXIT.failed

void runProgram(argv, { cwd: process.cwd(), env, stdout, stderr }).then((code) => {
  // A config may import the app, whose open pool or server would keep the process alive.
  stdout.write('', () => stderr.write('', () => process.exit(code)))
})
