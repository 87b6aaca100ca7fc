import { jwtVerify, SignJWT } from 'jose'

/** Who a request is from: a user in one organisation, or one of the company's support staff. */
export type Identity = { readonly orgId: string; readonly userId: number } | { readonly support: true }

const AUDIENCE = 'tracker'

export class Unauthorized extends Error {}

/** In a real app, the login page or an identity provider does this. */
export function issueToken(identity: Identity, secret: Uint8Array): Promise<string> {
  return new SignJWT({ identity })
    .setProtectedHeader({ alg: 'HS256' })
    .setAudience(AUDIENCE)
    .setExpirationTime('8h')
    .sign(secret)
}

/** Anyone can send a header that names a tenant. Only the holder of the secret can sign one. */
export async function verifyToken(authorization: string | undefined, secret: Uint8Array): Promise<Identity> {
  const token = /^Bearer (\S+)$/i.exec(authorization ?? '')?.[1] ?? ''
  try {
    const checks = { algorithms: ['HS256'], audience: AUDIENCE, requiredClaims: ['exp', 'identity'] }
    return (await jwtVerify<{ identity: Identity }>(token, secret, checks)).payload.identity
  } catch (cause) {
    throw new Unauthorized('Send a valid token as `Authorization: Bearer <token>`.', { cause })
  }
}
