import { writeFileSync } from 'node:fs'
import { describeSurface, SURFACE_FILE } from './surface.js'

writeFileSync(SURFACE_FILE, describeSurface().text)
console.log(`Wrote ${SURFACE_FILE}`)
