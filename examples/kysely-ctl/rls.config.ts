import { rls } from './rls.js'

export default { rls, folder: 'migrations' }
