// The build fills these in. The modules of build/, which only tests load, go without.
declare const LOOPD_VERSION: string | undefined;
declare const LOOPD_BUILD: string | undefined;

export const VERSION = typeof LOOPD_VERSION === 'string' ? LOOPD_VERSION : '0.0.0';

/** A digest of the code, which tells apart two builds that have one version. */
export const BUILD = typeof LOOPD_BUILD === 'string' ? LOOPD_BUILD : '';
