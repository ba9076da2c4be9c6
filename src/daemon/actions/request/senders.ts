// All that sends HTTP. It is loaded on demand through this one file, which the build keeps whole.

export { RequestAction } from './request-action.js';
export { sendPing } from './send-ping.js';
export { loadProxyAgent } from './through-proxy.js';
