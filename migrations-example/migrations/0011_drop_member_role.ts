// Since 0010 the registry owns the membership's functions, and no policy calls the one from 0003.
export { down as up, up as down } from './0003_member_role.js'
